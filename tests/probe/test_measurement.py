"""The short cuts that make the search quick, each beside the plain way."""

import numpy as np
import pytest
from support import assert_same_bits, scattered

from sgemmcube import mma, round_to
from sgemmcube._core.gemm_call import GemmCall
from sgemmcube.probe._search.candidate import Candidate
from sgemmcube.probe._search.epilogue import Epilogue
from sgemmcube.probe._search.measurement import Measurement
from sgemmcube.probe._search.products import Products


def measurement(rng, a_shape, b_shape):
    a, b = (round_to(scattered(rng, x, -133, 60, 0.7), "bf16") for x in (a_shape, b_shape))
    c = scattered(rng, (a @ b).shape, -110, 0, 0.5)
    products = Products.of(GemmCall.read(a, b, mma(a, b, c, engine="h100", word_format="bf16"), c))
    return Measurement(
        products._replace(word_format="bf16", output_format="fp32", epilogue=Epilogue())
    )


SHAPES = [((9, 21), (21, 7)), ((3, 1, 4, 8), (2, 8, 5)), ((40, 1, 1), (40, 1, 1)), ((9,), (9,))]


@pytest.mark.parametrize("shapes", SHAPES)
def test_each_sampled_entry_is_classified_as_its_own_dot_product_would_be(rng, shapes):
    measured = measurement(rng, *shapes)
    a, b, c, *_ = measured.products.dots(measured.sampled.entries)
    for x, y, start, (_, *found) in zip(a, b, c, zip(*measured.sampled, strict=True), strict=True):
        terms = abs(x.ravel().astype(float) * y.ravel())
        non_zero = np.flatnonzero(terms)
        assert found == [
            non_zero.max(initial=-1) + 1,
            (np.minimum(abs(x.ravel()), abs(y.ravel()))[non_zero] < 2.0**-126).any(),
            (terms[non_zero] < 2.0**-100).any() or 0 < abs(start.item()) < 2.0**-100,
        ]


@pytest.mark.parametrize("shapes", SHAPES)
def test_a_few_dots_have_the_bits_of_the_whole(rng, shapes):
    measured = measurement(rng, *shapes)
    dots = measured.products.dots(measured.sampled.entries)
    assert_same_bits(dots.predict(Candidate("h100")), dots.d)
    submatrix = measured.products.submatrix(measured.sampled.entries)
    assert_same_bits(submatrix.d.diagonal(), dots.d.ravel())
    assert submatrix.valid.diagonal().all()
    assert not submatrix.misses(Candidate("h100")).any()


@pytest.mark.slow
def test_a_check_in_panels_sees_every_entry(rng):
    a, b = (rng.standard_normal(x).astype(np.float16) for x in ((700, 640), (640, 700)))
    products = Products(a, b, None, mma(a, b), "fp16")
    assert Measurement(products).matches(Candidate("cube"))
    for entry in (0, products.d.size // 2, products.d.size - 1):
        d = products.d.copy()
        d.flat[entry] = 7
        spoiled = Measurement(products._replace(d=d))
        assert not spoiled.matches(Candidate("cube"))
        assert spoiled.is_refuted(Candidate("cube"))
