from fractions import Fraction

import numpy as np
import pytest

from sgemmcube import analysis
from sgemmcube.analysis import error_bound, error_coefficient, first_order_coefficient, gamma

U16, U32 = Fraction(1, 2**11), Fraction(1, 2**24)
# Relative to |x|: the high word, the descaled low word, and what the two leave out.
HIGH, LOW, REST = 1 + U16, U16 * (1 + U16), U16**2
TRUNCATION = LOW * LOW + REST + (1 + REST) * REST


def exact_gamma(k):
    return k * U32 / (1 - k * U32)


def test_tau_adds_up_the_three_parts_of_the_truncation():
    assert Fraction(analysis.TAU) == TRUNCATION
    assert Fraction(analysis.LOW_LOW_COEFFICIENT) == LOW * LOW


@pytest.mark.parametrize("k", [0, 1, 15, 2816, 2**23, 2**24 - 1])
def test_coefficients_agree_with_rational_arithmetic(k):
    terms = HIGH * HIGH + 2 * HIGH * LOW
    growth = (1 + exact_gamma(k)) * (1 + exact_gamma(2)) - 1
    assert gamma(k) == float(exact_gamma(k))
    assert error_coefficient(k) == pytest.approx(TRUNCATION + growth * terms, rel=1e-15, abs=0)


def test_low_low_lies_between_gamma_4_and_gamma_5():
    assert gamma(4) < analysis.LOW_LOW_COEFFICIENT < gamma(5)


def test_the_factor_of_two_is_crossed_at_15():
    within = [k for k in range(1, 1000) if error_coefficient(k) < 2 * gamma(k)]
    assert within == list(range(15, 1000))


def test_the_ratio_to_the_classical_bound_levels_off_just_above_one():
    ratio = error_coefficient(2**23) / gamma(2**23)
    assert ratio == pytest.approx(1 + 4 * U16, abs=1e-5)


@pytest.mark.parametrize("k", [1, 15, 2816, 10**6])
def test_the_first_order_form_is_just_below_the_bound(k):
    assert 0.998 < first_order_coefficient(k) / error_coefficient(k) < 1


@pytest.mark.parametrize("function", [gamma, error_coefficient, first_order_coefficient])
@pytest.mark.parametrize(
    ("k", "error", "message"),
    [
        (2**24, ValueError, "16777216.*below 1"),
        (10**400, ValueError, "below 1"),
        (-1, ValueError, "negative"),
        (2.0, TypeError, "integer"),
    ],
    ids=["limit", "huge", "negative", "float"],
)
def test_a_depth_without_a_bound_is_refused(function, k, error, message):
    with pytest.raises(error, match=message):
        function(k)


@pytest.mark.parametrize(
    ("a_shape", "b_shape"),
    [
        ((3, 5), (5, 2)),
        ((5,), (5, 2)),
        ((3, 5), (5,)),
        ((5,), (5,)),
        ((5,), (4, 5, 2)),
        ((4, 1, 3, 5), (2, 5, 2)),
        ((3, 0), (0, 2)),
        ((0, 5), (5, 2)),
    ],
)
def test_the_bound_follows_matmul(rng, a_shape, b_shape):
    a, b = rng.normal(size=a_shape), rng.normal(size=b_shape)
    expected = error_coefficient(a_shape[-1]) * (abs(a) @ abs(b))
    np.testing.assert_allclose(error_bound(a, b), expected, rtol=1e-14, strict=True)


def test_the_bound_overflows_neither_fp32_nor_integers():
    large, lowest = np.float32([2.0**127]), np.int8([-128])
    assert error_bound(large, large) == error_coefficient(1) * 2.0**254
    assert error_bound(lowest, lowest) == error_coefficient(1) * 2.0**14


def test_non_finite_entries_spoil_only_their_own_bounds():
    bound = error_bound([[np.inf], [1.0]], [[1.0, 0.0]])
    np.testing.assert_array_equal(bound, [[np.inf, np.nan], [error_coefficient(1), 0]])


@pytest.mark.parametrize(
    ("a", "b", "error", "message"),
    [
        (np.ones((2, 3)), np.ones((2, 3)), ValueError, r"\(2, 3\) by b of shape \(2, 3\)"),
        (np.ones((2, 1, 1)), np.ones((3, 1, 1)), ValueError, "broadcast"),
        (1.0, [1.0], ValueError, "cannot multiply"),
        ([1j], [1.0], TypeError, "a must be .* real"),
        ([1.0], ["1"], TypeError, "b must be .* real"),
        (np.ma.masked_equal([1.0], 1), [1.0], ValueError, "masked"),
    ],
)
def test_bad_operands_are_refused(a, b, error, message):
    with pytest.raises(error, match=message):
        error_bound(a, b)
