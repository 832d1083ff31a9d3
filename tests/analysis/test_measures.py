import math

import numpy as np
import pytest

from sgemmcube.analysis import cancellation, componentwise_error, entrywise_error, relative_error

INF, NAN = math.inf, math.nan


@pytest.mark.parametrize("exponent", [-1074, -600, 0, 600, 1021])
def test_relative_error_is_the_same_at_every_scale(exponent):
    exact, c = np.ldexp([[3.0, 4.0]], exponent), np.ldexp([[3.0, -4.0]], exponent)
    assert relative_error(c, exact) == 8 / 5


def test_relative_error_is_the_frobenius_ratio(rng):
    exact = rng.normal(size=(3, 20, 30))
    c = exact.astype(np.float32)
    expected = math.sqrt(((exact - c) ** 2).sum() / (exact**2).sum())
    assert relative_error(c, exact) == pytest.approx(expected, rel=1e-13, abs=0)


@pytest.mark.parametrize("exponent", [-990, -560, -490, -440, 0, 500, 515, 1000])
@pytest.mark.parametrize("orders", ["CC", "FF", "CF"])
def test_relative_error_loses_nothing_where_squares_leave_the_range(rng, exponent, orders):
    exact = rng.uniform(1, 2, (101, 250))
    c = exact.astype(np.float32).astype(np.float64)
    expected = math.sqrt(math.fsum((exact - c).ravel() ** 2) / math.fsum(exact.ravel() ** 2))
    c, exact = (
        np.ldexp(x, exponent).copy(order) for x, order in zip((c, exact), orders, strict=True)
    )
    assert relative_error(c, exact) == pytest.approx(expected, rel=1e-14, abs=0)


@pytest.mark.parametrize(
    ("c", "exact", "expected"),
    [
        ([], [], 0),
        ([0], [0], 0),
        ([1e-320], [0], INF),
        (3, 2, 0.5),
        ([1, 1e-200], [1, 0], 1e-200),
        ([2.0**500], [2.0**-500], 2.0**1000),
        ([1e300], [1e-300], INF),
        (np.uint8([1]), np.uint8([2]), 0.5),
        ([1, -INF], [1, 1], INF),
        ([INF, NAN], [1, 1], NAN),
        ([1, INF], [1, INF], NAN),
        ([1, 1], [1, NAN], NAN),
    ],
)
def test_relative_error_at_the_edges(c, exact, expected):
    np.testing.assert_equal(relative_error(c, exact), expected)


@pytest.mark.parametrize(("of_a", "of_b"), [(0, 0), (510, 510), (-535, -535), (1000, -1000)])
def test_componentwise_error_is_the_worst_entry_at_every_scale(of_a, of_b):
    a, b = np.ldexp([[1.0, -1.0], [3.0, 5.0]], of_a), np.ldexp([[4.0], [4.0]], of_b)
    c = np.ldexp([[2.0], [12.0]], of_a + of_b)
    assert componentwise_error(c, a, b) == max(2 / 8, 20 / 32)


@pytest.mark.parametrize(
    ("c", "a", "b", "expected"),
    [
        (0, [0, 1], [1, 0], 0),
        (1e-320, [0, 1e300], [1e300, 0], INF),
        (0, [1e-200], [1e-200], 1),
        (0, [1e200], [1e200], 1),
        (0, [1e200, 1e-200], [0, 1e-200], 1),
        ([1e300, 0], [[1e300], [1e-300]], [1], 1),
        (np.zeros((2, 3)), np.ones((2, 0)), np.ones((0, 3)), 0),
        (np.zeros((0, 3)), np.ones((0, 2)), np.ones((2, 3)), 0),
        ([1, -INF], [[1], [1]], [1], INF),
        ([INF, NAN], [[1], [1]], [1], NAN),
        (NAN, [0], [0], NAN),
        (INF, [INF], [1], NAN),
        (0, [0], [NAN], NAN),
    ],
)
def test_componentwise_error_at_the_edges(c, a, b, expected):
    np.testing.assert_equal(componentwise_error(c, a, b), expected)


@pytest.mark.parametrize(
    ("a_shape", "b_shape"), [((2, 1, 3, 5), (4, 5, 2)), ((5,), (4, 5, 2)), ((4, 3, 5), (5,))]
)
def test_componentwise_error_follows_matmul(rng, a_shape, b_shape):
    a, b = rng.normal(size=a_shape), rng.normal(size=b_shape)
    c = (a @ b).astype(np.float16)
    expected = np.max(abs(a @ b - c) / (abs(a) @ abs(b)))
    assert componentwise_error(c, a, b) == pytest.approx(expected, rel=1e-10)


def test_results_of_the_wrong_shape_are_not_broadcast():
    with pytest.raises(ValueError, match=r"\(2, 1\).*\(2,\)"):
        relative_error(np.ones((2, 1)), np.ones(2))
    with pytest.raises(ValueError, match=r"\(1, 2\).*\(2, 2\)"):
        componentwise_error(np.ones((1, 2)), np.eye(2), np.eye(2))


def test_products_that_fp64_cannot_span_are_refused():
    with pytest.raises(ValueError, match="binades"):
        componentwise_error(0, [1e300, 1e-300], [1e-300, 1e300])


def test_componentwise_error_is_against_the_exact_product():
    a, b = [2**14, 2**-14, -(2**14)], [2**14, 2**-14, 2**14]
    assert componentwise_error(2**-28, a, b) == 0
    assert componentwise_error(0, a, b) == 2**-57


@pytest.mark.parametrize(
    ("c", "exact", "expected"),
    [
        ([], [], 0),
        ([0, 101, -1], [0, 100, -2], 0.5),
        ([1e-320, 1], [0, 1], INF),
        (1.5e308, -1.5e308, 2),
        (3 * 2.0**-1074, 2.0**-1073, 0.5),
        ([1, -INF], [1, 1], INF),
        ([INF, NAN], [1, 1], NAN),
        ([1, INF], [1, INF], NAN),
    ],
)
def test_entrywise_error(c, exact, expected):
    np.testing.assert_equal(entrywise_error(c, exact), expected)


@pytest.mark.parametrize(
    ("a", "b", "expected"),
    [
        ([[1, 2], [3, -1], [1, -1], [0, 0], [INF, 1]], [1, 1], [1, 2, INF, 1, NAN]),
        ([2**60, 1, -(2**60)], [1, 1, 1], 2**61),
        (np.ldexp([3, -1], 900), np.ldexp([[[1], [1]]], 900), [[2]]),
        (np.ones((2, 0)), np.ones(0), [1, 1]),
    ],
)
def test_cancellation(a, b, expected):
    np.testing.assert_array_equal(cancellation(a, b), np.asarray(expected, float), strict=True)
