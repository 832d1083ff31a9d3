"""The closed forms, against every FP32 significand."""

import math

import numpy as np
import pytest

from sgemmcube import analysis
from sgemmcube._arithmetic import SCALE_EXPONENTS, Splitting
from sgemmcube.analysis import retained_bits, scale_bounds, underflow_probabilities


def round_to_fp16(x):
    """NumPy's cast, which is slow on subnormals, in a few passes over FP32."""
    binade = (x.view(np.uint32) & 0x7F800000).view(np.float32)
    ulp = np.maximum(binade, 2.0**-14) * 2.0**-10
    rounded = np.rint(x / ulp) * ulp
    rounded[abs(x) >= 65520] *= np.inf
    return rounded


def binade(exponent):
    """All 2**23 numbers with this exponent, and their residuals, in pieces that fit the cache."""
    first = (exponent + 127) << 23
    for start in range(first, first + 2**23, 2**14):
        x = np.arange(start, start + 2**14, dtype=np.uint32).view(np.float32)
        yield x, x - round_to_fp16(x)


def test_the_fast_rounding_is_numpys(rng):
    x = np.ldexp(rng.integers(-(2**13), 2**13, 10**5), rng.integers(-45, 8, 10**5))
    with np.errstate(over="ignore"):
        expected = x.astype(np.float16)
    np.testing.assert_array_equal(round_to_fp16(x.astype(np.float32)), expected)


def test_residual_classes_match_enumeration():
    residual = np.concatenate([residual for _, residual in binade(0)])
    classes = np.where(residual == 0, 12, -11 - np.frexp(residual)[1])
    for n in range(-3, 15):
        members = residual[classes == n]
        counted = np.count_nonzero(members >= 0) / 2**23, np.count_nonzero(members < 0) / 2**23
        assert analysis.residual_class_probabilities(n) == counted


@pytest.mark.parametrize("exponent", [-30, *range(-15, 16)])
def test_underflow_matches_enumeration_but_for_the_zero_residual(exponent):
    counts = sum(
        np.array([np.count_nonzero(abs(residual) < 2.0**limit) for limit in (-14, -24)])
        for _, residual in binade(exponent)
    )
    omitted = 2.0**-13 * np.array([exponent >= 10, exponent >= 0])
    assert underflow_probabilities(exponent) == tuple(counts / 2**23 - omitted)


@pytest.mark.parametrize(
    ("exponent", "scale_exponent"),
    [
        *((exponent, 0) for exponent in (-26, -25, -24, -15, -14, -13, -12, -7, -4, -3, -2, 14)),
        *((exponent, 12) for exponent in (-37, -36, -25, -22, -16, -15, -14, -13, 0, 14, 15)),
        *[(-14, 11), (-10, 6), (13, 13), (14, 13), (14, -18), (-45, 40), (-22, 24), (-17, 17)],
    ],
)
def test_retained_bits_match_enumeration(exponent, scale_exponent):
    scale, worst = 2.0**scale_exponent, 0.0
    for x, residual in binade(exponent):
        if not np.isfinite(residual).all():
            worst = math.inf
            break
        error = residual - round_to_fp16(residual * scale) / scale
        worst = max(worst, np.max(abs(error) / x.astype(np.float64)))
    assert retained_bits(exponent, scale_exponent) == pytest.approx(-math.log2(worst), abs=1e-12)


def test_the_default_window_keeps_one_bit_more_than_the_paper_claims():
    assert {math.floor(retained_bits(exponent, 12)) for exponent in range(-14, 15)} == {23}


@pytest.mark.parametrize("exponent", range(-14, 15))
def test_the_rules_are_tight(exponent):
    keeping = [s for s in SCALE_EXPONENTS if retained_bits(exponent, s) >= 22]
    assert scale_bounds(exponent, exponent) == (keeping[0], keeping[-1])
    assert analysis.lowest_scale_exponent(exponent) == keeping[0]
    assert analysis.highest_scale_exponent(exponent) == keeping[-1]


@pytest.mark.parametrize("scale_exponent", SCALE_EXPONENTS)
def test_the_rules_give_the_window_of_the_split(scale_exponent):
    window = Splitting(scale_exponent=scale_exponent).window
    bounds = {exponent: scale_bounds(exponent, exponent) for exponent in range(-14, 16)}
    allowed = [
        exponent for exponent, (low, high) in bounds.items() if low <= scale_exponent <= high
    ]
    assert allowed == list(range(window.lowest, window.highest + 1))


def test_the_whole_normal_range_leaves_only_11():
    assert scale_bounds(-14, 15) == (11, 11)


def test_32784_overflows_at_12_and_nothing_with_a_finite_high_word_does_at_11():
    x, residual = map(np.concatenate, zip(*binade(15), strict=True))
    x, residual = x[x < 65520], residual[x < 65520]
    overflowing = x[np.isinf(round_to_fp16(residual * 2**12))]
    assert list(overflowing[:2]) == [32768 + 65520 / 2**12, 32784]
    assert np.isfinite(round_to_fp16(residual * 2**11)).all()


@pytest.mark.parametrize(
    ("function", "arguments", "error", "message"),
    [
        (scale_bounds, (3, 2), ValueError, "above e_max"),
        (scale_bounds, (0.5, 2), TypeError, "e_min must be an integer"),
        (underflow_probabilities, (128,), ValueError, "FP32 exponent"),
        (retained_bits, (-150, 12), ValueError, "FP32 exponent"),
        (retained_bits, (0, 41), ValueError, "scale_exponent"),
    ],
)
def test_bad_exponents_are_refused(function, arguments, error, message):
    with pytest.raises(error, match=message):
        function(*arguments)
