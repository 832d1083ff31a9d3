"""The short cuts that make the search quick, each beside the plain way."""

import numpy as np
import pytest
from support import assert_same_bits, scattered

from sgemmcube import mma, round_to
from sgemmcube.probe._search.evidence import Evidence
from sgemmcube.probe._search.guess import Guess
from sgemmcube.probe._search.products import Products


def measured(rng, a_shape, b_shape):
    a, b = (round_to(scattered(rng, x, -133, 60, 0.7), "bf16") for x in (a_shape, b_shape))
    c = scattered(rng, (a @ b).shape, -110, 0, 0.5)
    products = Products.read(a, b, mma(a, b, c, engine="h100", word_format="bf16"), c)
    return Evidence(products._replace(word_format="bf16"))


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
    crossing = evidence.products.crossing(evidence.survey.entries)
    assert_same_bits(crossing.d.diagonal(), dots.d.ravel())
    assert crossing.counted.diagonal().all()
    assert not crossing.misses(Guess("h100")).any()


@pytest.mark.parametrize("shapes", SHAPES[:2])
def test_a_check_in_panels_sees_every_entry(rng, shapes, monkeypatch):
    monkeypatch.setattr("sgemmcube.probe._search.evidence._TERMS_IN_A_PANEL", 300)
    products = measured(rng, *shapes).products
    assert len(products.panels(300)) > 2
    assert Evidence(products).checker.passes(Guess("h100"))
    for entry in (0, products.d.size // 2, products.d.size - 1):
        d = products.d.copy()
        d.flat[entry] = 7
        checker = Evidence(products._replace(d=d)).checker
        assert not checker.passes(Guess("h100"))
        assert checker.counterexamples == [entry]
