"""The errors that the paper and the stated arithmetic lead one to expect."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import generators, scattered, sides, uniform

from sgemmcube import Blocking, analysis, gemm, hgemm

NEVER_DRAINED = Blocking(bk=2816, n_fused=1, device=None)


@pytest.fixture(scope="module")
def papers_operands():
    rng = np.random.default_rng(0)
    return uniform(rng, 256, 2816), uniform(rng, 2816, 256)


@pytest.mark.parametrize(
    ("method", "options", "expected"),
    [
        (gemm, {"mode": "termwise"}, 1.6e-7),
        (gemm, {"mode": "elementwise"}, 2.3e-7),
        (hgemm, {}, 3.3e-4),
        (gemm, {"blocking": NEVER_DRAINED}, 2.6e-7),
        (gemm, {"engine": "cube-rz"}, 2.6e-7),
        (gemm, {"engine": "cube-rz", "blocking": NEVER_DRAINED}, 41e-7),
    ],
)
def test_frobenius_error_at_the_papers_depth(papers_operands, method, options, expected):
    a, b = papers_operands
    error = analysis.relative_error(method(a, b, **options), a.astype(np.float64) @ b)
    assert error == pytest.approx(expected, rel=0.05)


@given(
    generators, st.tuples(sides, st.integers(1, 3000), sides), st.integers(-14, 14), st.booleans()
)
def test_termwise_keeps_the_papers_bound_inside_the_window(rng, shape, lowest, one_sign):
    m, k, n = shape
    a, b = (scattered(rng, size, lowest, rng.integers(lowest, 15)) for size in ((m, k), (k, n)))
    if one_sign:
        a, b = np.abs(a), np.abs(b)
    assert (np.abs(gemm(a, b) - a.astype(np.float64) @ b) <= analysis.error_bound(a, b)).all()
