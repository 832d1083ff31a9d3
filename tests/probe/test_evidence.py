"""The short cuts that make the search quick, each beside the plain way."""

import numpy as np
import pytest
from support import assert_same_bits, scattered

from sgemmcube import mma, round_to
from sgemmcube.probe._search.evidence import Evidence, Guess


def measured(rng, a_shape, b_shape):
    a, b = (round_to(scattered(rng, x, -133, 60, 0.7), "bf16") for x in (a_shape, b_shape))
    c = scattered(rng, (a @ b).shape, -110, 0, 0.5)
    return Evidence.read(a, b, mma(a, b, c, engine="h100", word_format="bf16"), c, "bf16")


SHAPES = [((9, 21), (21, 7)), ((3, 1, 4, 8), (2, 8, 5)), ((40, 1, 1), (40, 1, 1)), ((9,), (9,))]


@pytest.mark.parametrize("shapes", SHAPES)
def test_the_survey_is_that_of_each_dot(rng, shapes):
    evidence = measured(rng, *shapes)
    a, b, c, *_ = evidence.products.dots(evidence.survey.entries)
    for x, y, start, (_, *found) in zip(a, b, c, zip(*evidence.survey, strict=True), strict=True):
        terms = abs(x.ravel().astype(float) * y.ravel())
        counted = np.flatnonzero(terms)
        assert found == [
            counted.max(initial=-1) + 1,
            (np.minimum(abs(x.ravel()), abs(y.ravel()))[counted] < 2.0**-126).any(),
            (terms[counted] < 2.0**-100).any() or 0 < abs(start.item()) < 2.0**-100,
        ]


@pytest.mark.parametrize("shapes", SHAPES)
def test_a_few_dots_have_the_bits_of_the_whole(rng, shapes):
    evidence = measured(rng, *shapes)
    dots = evidence.products.dots(evidence.survey.entries)
    assert_same_bits(dots.predict(Guess("h100")), dots.d)
