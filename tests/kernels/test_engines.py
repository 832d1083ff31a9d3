"""`mma` on every engine: against hardware, against the reference, and on worked cases."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import (
    assert_same_bits,
    depths,
    generators,
    layouts,
    scattered,
    sides,
    with_special_values,
)

import sgemmcube
from sgemmcube import TensorCore, reference
from sgemmcube._arithmetic import ENGINES

pytestmark = pytest.mark.usefixtures("isa")

both = pytest.mark.parametrize("mma", [sgemmcube.mma, reference.mma], ids=["kernel", "reference"])
tensor_cores = st.sampled_from([1, 2, 4, 8, 16]).flatmap(
    lambda length: st.builds(TensorCore, st.just(length), st.integers(1, 30 - length.bit_length()))
)
WIDEST = [TensorCore(1, 29), TensorCore(2, 28), TensorCore(4, 27), TensorCore(8, 26), "h100"]


@both
@pytest.mark.parametrize("engine", ["v100", "a100", "h100"])
def test_hardware_measurements(test_data, engine, mma):
    with np.load(test_data / "tensor-cores" / f"{engine}.npz") as cases:
        a, b, c, d = (cases[name] for name in "abcd")
    assert len(d) == 5000
    assert_same_bits(mma(a[:, None], b[..., None], c[:, None, None], engine=engine).ravel(), d)


@settings(max_examples=150)
@given(
    generators,
    st.tuples(sides, depths, sides),
    layouts,
    st.sampled_from(sorted(ENGINES)) | tensor_cores,
    st.sampled_from([(-26, -13), (-24, 14), (-1, 0), (12, 14)]),
    st.sampled_from([None, (-149, -120), (-60, -20), (-5, 5), (25, 40), (120, 127)]),
    st.sampled_from([0, 0.5, 0.97]),
    st.integers(0, 1),
)
def test_against_the_reference(rng, shape, layout, engine, exponents, of_c, zeros, specials):
    m, k, n = shape
    a, b = (
        with_special_values(rng, scattered(rng, size, *exponents, zeros), specials).astype("f2")
        for size in ((m, k), (k, n))
    )
    c = of_c and with_special_values(rng, scattered(rng, (m, n), *of_c), specials)
    actual = sgemmcube.mma(layout(a), layout(b), c, engine=engine, threads=2)
    assert_same_bits(actual, reference.mma(a, b, c, engine=engine))


@pytest.mark.parametrize("engine", [*WIDEST, "v100", "a100"], ids=str)
@pytest.mark.parametrize("sign", [1, -1])
def test_the_widest_sums(rng, engine, sign):
    """Every significand is near 2, and every exponent equal: past 32 bits in the widest records."""
    a, b = (2 - rng.integers(1, 9, shape) / 1024 for shape in ((20, 16), (16, 20)))
    a, b = (sign * a).astype("f2"), b.astype("f2")
    c = (sign * rng.uniform(1.5, 2, (20, 20))).astype("f4")
    assert_same_bits(sgemmcube.mma(a, b, c, engine=engine), reference.mma(a, b, c, engine=engine))


@both
@pytest.mark.parametrize(
    ("engine", "ulps"),
    [("cube", 3), ("cube-rz", 2), ("sequential", 0), ("v100", 0), ("a100", 0), ("h100", 1)],
)
def test_each_engine_rounds_in_its_own_way(mma, engine, ulps):
    """Seven products of 3/8 ulp each, onto 1: exactly 2.625 ulp, or 1.75 once cut to quarters."""
    a, b = np.full(7, 3 * 2.0**-13, "f2"), np.full(7, 2.0**-13, "f2")
    assert mma(a, b, np.float32(1), engine=engine) == 1 + ulps * 2.0**-23


@both
@pytest.mark.parametrize("engine", ENGINES)
def test_zeros_inf_and_nan(mma, engine):
    inf, nan = np.inf, np.nan
    a = np.array([[1, -1], [inf, 1], [inf, -inf], [nan, 0], [-0.0, -0.0], [1, 1]], "f2")
    b = np.array([[1, 0], [1, 1]], "f2")
    c = np.array([[0, 1], [1, 1], [0, 0], [0, 0], [-0.0, 1e-45], [-inf, nan]], "f4")
    expected = [[0, 0], [inf, nan], [nan, nan], [nan, nan], [0, 1e-45], [-inf, nan]]
    assert_same_bits(mma(a, b, c, engine=engine), np.array(expected, "f4"))
