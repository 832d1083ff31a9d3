import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import LAYOUTS, generators, scattered, uniform

from sgemmcube.analysis import _exact, exact_product

INF, NAN = math.inf, math.nan


def cancelling(rng, a, b):
    """Operands whose product is what is left of the first two terms, when all others cancel."""
    order = rng.permutation(2 * len(b) - len(b[:2]))
    return np.hstack([a, -a[:, 2:]])[:, order], np.vstack([b, b[2:]])[order]


@pytest.mark.parametrize(
    ("a", "b", "expected"),
    [
        ([1e20, 1, -1e20], [1, 1, 1], 1),
        ([2**14, 2**-14, -(2**14)], [2**14, 2**-14, 2**14], 2**-28),
        ([2**127, 2**-149, -(2**127)], [2**127, 2**-149, 2**127], 2**-298),
        # Ties, and the least that breaks them.
        ([1, 2**-53], [1, 1], 1),
        ([1, 2**-52, 2**-53], [1, 1, 1], 1 + 2**-51),
        ([1, 2**-53, 2**-149], [1, 1, 2**-149], 1 + 2**-52),
        ([1, 2**-52, 2**-53, -(2**-149)], [1, 1, 1, 2**-149], 1 + 2**-52),
        ([1, -(2**-54), -(2**-149)], [1, 1, 2**-149], 1 - 2**-53),
    ],
)
def test_what_fp64_loses(a, b, expected):
    assert exact_product(np.float32(a), np.float32(b)) == expected


@given(
    generators,
    st.integers(1, 40),
    st.sampled_from([(0, 0), (-14, 14), (-60, 0), (-149, 127)]),
    st.sampled_from([0, 0.8]),
    st.booleans(),
)
def test_fp32_products_are_correctly_rounded(rational, rng, k, exponents, zeros, cancel):
    a, b = (scattered(rng, shape, *exponents, zeros) for shape in ((4, k), (k, 3)))
    a, b = cancelling(rng, a, b) if cancel else (a, b)
    assert exact_product(a, b).tolist() == (rational(a) @ rational(b)).astype(float).tolist()


@pytest.mark.parametrize("span", [1, 100, 470])
def test_fp64_operands_count_as_given(rational, rng, span):
    a, b = np.ldexp(rng.normal(size=(2, 9, 9)), rng.integers(-span, span, (2, 9, 9)))
    for x, y in (a, b), cancelling(rng, a, b):
        assert exact_product(x, y).tolist() == (rational(x) @ rational(y)).astype(float).tolist()


@pytest.mark.parametrize("k", [2**11, 2**11 + 1, 2**13])
def test_long_sums_of_the_widest_terms_do_not_round(rational, rng, k):
    a, b = 2 - rng.random((2, k)) / 1000
    assert exact_product(a, b) == float(rational(a) @ rational(b))


LARGE = {
    "uniform": lambda rng, x: x,
    "non-negative": lambda rng, x: abs(x),
    "nearly constant": lambda rng, x: 1 + abs(x) / 1000,
    "integers": lambda rng, x: np.rint(9 * x),
    "graded lines": lambda rng, x: np.ldexp(x, rng.integers(-140, 120, (len(x), 1), np.int32)),
    "graded entries": lambda rng, x: scattered(rng, x.shape, -20, 20),
    "sparse": lambda rng, x: x * (rng.random(x.shape) < 0.03),
}


@pytest.mark.parametrize("kind", LARGE)
def test_large_products_keep_their_margin(rational, rng, kind):
    a, b = (LARGE[kind](rng, uniform(rng, 70, 1200)) for _ in "ab")
    # The entry [0, 0] cancels to nothing, and [1, 0] nearly.
    b[0, 600:] = b[0, :600]
    a[:2, 600:] = -a[:2, :600]
    a[1, 0], a[1, 600] = 2.0**-60, 0
    rounded = exact_product(a, b.T, correctly_rounded=True)
    assert rounded[:2, :2].tolist() == (rational(a[:2]) @ rational(b[:2].T)).astype(float).tolist()
    fractions, exponents = np.frexp(rounded)
    distance = np.ldexp(abs(fractions - fractions.astype(np.float32)), exponents)
    error = abs(exact_product(a, b.T) - rounded)
    assert (error <= 2**-11 * distance + (distance > 0) * np.spacing(abs(rounded))).all()


def test_ordinary_input_needs_no_slices_and_few_dots(rng):
    a, b = rng.standard_normal((2, 256, 2048), np.float32)
    assert _exact.quick_product(a, b.T, np.empty((256, 256))).mean() < 1e-3


@pytest.mark.parametrize(
    ("a_shape", "b_shape"),
    [
        ((5,), (5,)),
        ((5,), (4, 5, 2)),
        ((4, 3, 5), (5,)),
        ((4, 1, 3, 5), (2, 5, 2)),
        ((2, 1, 256, 3), (2, 3, 257)),
        ((3, 0), (0, 2)),
        ((256, 0), (0, 256)),
        ((0, 5), (5, 2)),
        ((0, 2, 5), (5, 2)),
    ],
)
def test_shapes_follow_matmul(rng, a_shape, b_shape):
    a, b = (rng.integers(-(2**24), 2**24, shape) for shape in (a_shape, b_shape))
    np.testing.assert_array_equal(exact_product(a, b), np.asarray(a @ b, float), strict=True)


def test_a_doubtful_entry_is_settled_in_its_own_place():
    a, b = np.zeros((2, 1, 3, 3)), np.zeros((2, 3, 4))
    a[1, 0, 2], b[0, :, 3] = (1, 2**-53, 2**-149), (1, 1, 2**-149)
    expected = np.zeros((2, 2, 3, 4))
    expected[1, 0, 2, 3] = 1 + 2**-52
    np.testing.assert_array_equal(exact_product(a, b), expected)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_any_layout_will_do_and_is_left_alone(rng, layout):
    a = uniform(rng, 256, 8)
    view = LAYOUTS[layout](a.astype(float))
    np.testing.assert_allclose(exact_product(view, view.T), exact_product(a, a.T), rtol=2**-34)
    np.testing.assert_array_equal(view, a)


@pytest.mark.slow
@pytest.mark.parametrize("side", [2, 64])
def test_tensors_are_taken_by_their_values(side):
    torch = pytest.importorskip("torch")
    a = torch.ones(side, side, requires_grad=True)
    assert (exact_product(a, a.bfloat16()) == side).all()


@pytest.mark.parametrize("copies", [1, 32])
def test_inf_and_nan_reach_only_their_own_entries(copies):
    a = np.tile(np.float32([[1e20, 1, -1e20], [INF, 1, 1], [1, 1, NAN]]), (copies, 1))
    b = np.tile(np.float32([[1, 0, -1], [1, 1, 1], [1, 0, -1]]), copies)
    expected = np.tile([[1, 1, 1], [INF, NAN, -INF], [NAN, NAN, NAN]], (copies, copies))
    np.testing.assert_array_equal(exact_product(a, b), expected)


def test_only_the_result_can_leave_the_range_of_fp64():
    assert exact_product([1e200, 1e200, 1], [1e200, -1e200, 1]) == 1
    assert exact_product([1e200], [-1e200]) == -INF
    assert exact_product([1e-200], [1e-200]) == 0
    with pytest.raises(ValueError, match="binades"):
        exact_product([1e300, 1e-300], [1e-300, 1e300])
