import numpy as np
import pytest

from sgemmcube._arithmetic import SCALE_EXPONENTS
from sgemmcube.analysis import advise


def test_entries_of_both_operands_count_and_zeros_do_not():
    advice = advise([[0, -(2.0**-15)], [1, 2]], [0, 2.0**15, -(2.0**20)])
    assert (advice.exponents, advice.window) == ((-15, 20), (-14, 14))
    assert (advice.share_below, advice.share_above) == (1 / 5, 2 / 5)
    assert advice.share_outside == pytest.approx(3 / 5)
    assert advice.safe_scale_exponents == ()
    assert str(advice) == (
        "non-zero entries have exponents -15 to 20: 20% below and 40% above the window of scale "
        'exponent 12 (-14 to 14); no scale exponent is safe for all, but range policy "rescale" is'
    )


@pytest.mark.parametrize(
    ("entries", "safe"),
    [
        ([2.0**-14, 65519], [11]),
        ([2.0**-14, 65520], []),
        ([2.0**-14, 32767], [11, 12]),
        ([32784], range(-18, 12)),
        ([1, 1.5], range(-3, 27)),
        ([2.0**-15], []),
        ([2.0**15 - 1e-9], range(-18, 12)),  # rounds up to 2**15 in FP32
        ([0], SCALE_EXPONENTS),
        ([], SCALE_EXPONENTS),
    ],
)
def test_safe_scale_exponents(entries, safe):
    advice = advise(entries)
    assert advice.safe_scale_exponents == tuple(safe)
    assert advice.safe == (12 in safe) == (advice.share_outside == 0)


@pytest.mark.parametrize("lowest", range(-14, 15, 4))
def test_every_safe_scale_exponent_keeps_22_bits(rng, lowest):
    x = np.ldexp(rng.uniform(1, 1.99, 2000), rng.integers(lowest, min(lowest + 9, 16), 2000))
    x = x.astype(np.float32).astype(np.float64)
    residual = x - x.astype(np.float16)
    safe = advise(x).safe_scale_exponents
    assert safe
    for exponent in safe:
        low = np.ldexp(residual, exponent).astype(np.float16).astype(np.float64)
        assert np.max(abs(residual - np.ldexp(low, -exponent)) / x) <= 2.0**-22


def test_another_scale_exponent_moves_the_window():
    advice = advise([2.0**-4, 1], scale_exponent=0)
    assert (advice.window, advice.share_below, advice.safe) == ((-3, 15), 0.5, False)
    assert str(advice).endswith("safe scale exponents: 1 to 26")


def test_non_finite_entries_are_reported():
    advice = advise([1, np.inf], [np.nan])
    assert (advice.exponents, advice.non_finite, advice.safe) == ((0, 0), 2, False)
    assert str(advice).endswith("inf or NaN: 2")
    assert advise([np.nan]).exponents is None


def test_entries_beyond_fp32_are_not_promised_a_cure():
    advice = advise([1e-60, 1, 1, 1e60])
    assert (advice.share_below, advice.share_above, advice.beyond_fp32) == (0.25, 0.25, 2)
    assert "rescale" not in str(advice)


def test_a_small_share_does_not_read_as_zero():
    assert "0.0001% above" in str(advise(np.ones(10**6 - 1), [1e5]))


def test_trained_weights_reach_below_the_window(test_data):
    weights = np.load(test_data / "matrices" / "silero_conv4.npy")
    advice = advise(weights)
    assert (advice.exponents, advice.share_above) == ((-21, 5), 0)
    assert advice.share_below == np.mean(abs(weights[weights != 0]) < 2.0**-14)
