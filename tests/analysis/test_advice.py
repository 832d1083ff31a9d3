import numpy as np
import pytest
from support import uniform

from sgemmcube import gemm
from sgemmcube._arithmetic import SCALE_EXPONENTS
from sgemmcube.analysis import advise


def test_entries_of_both_operands_count_and_zeros_do_not():
    advice = advise([[0, -(2.0**-15)], [1, 2]], [0, 2.0**15, -(2.0**20)])
    assert (advice.exponents, advice.window) == ((-15, 20), (-14, 14))
    assert (advice.share_below, advice.share_above) == (1 / 5, 2 / 5)
    assert advice.share_outside == pytest.approx(3 / 5)
    assert advice.safe_scale_exponents == ()
    assert str(advice) == (
        "non-zero entries have exponents -15 to 20: 20.0% below and 40.0% above the window of "
        "scale exponent 12 (-14 to 14); no scale exponent is safe for all, but gemm with its "
        'defaults and range policy "rescale" are, if FP32 holds the product'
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
    assert "<0.1% above" in str(advise(np.ones(10**6 - 1), [1e5]))


def test_trained_weights_reach_below_the_window(test_data):
    weights = np.load(test_data / "matrices" / "silero_conv4.npy")
    advice = advise(weights)
    assert (advice.exponents, advice.share_above) == ((-21, 5), 0)
    assert advice.share_below == np.mean(abs(weights[weights != 0]) < 2.0**-14)


@pytest.mark.parametrize(
    ("entry", "counts", "words"),
    [(1e30, (1, 0), "may overflow in 1 entry"), (1e-20, (0, 1), "underflows in 1 entry")],
)
def test_a_product_beyond_fp32_is_not_promised_a_cure(entry, counts, words):
    a = np.float32([[entry], [0]])
    advice = advise(a, a.T)
    assert (advice.product_overflows, advice.product_underflows) == counts
    assert words in str(advice)
    assert "rescale" not in str(advice)


def test_the_cure_is_still_offered_for_the_entries_that_fit():
    advice = advise(np.float32([[1e-20], [1]]), np.float32([[1e-20, 1]]))
    assert str(advice).endswith(
        '1 entry of the product; gemm with its defaults and range policy "rescale" are safe '
        "for the others"
    )


def test_extreme_operands_whose_product_fits_are_promised_one():
    assert str(advise(np.float32([1e30]), np.float32([1e-30]))).endswith('"rescale" are')


def test_the_advice_says_which_operands_the_bound_is_for():
    advice = advise([0.1, 0.5], [0.3, 1])
    assert (advice.safe, advice.rounded_to_fp32) == (True, 2)
    assert str(advice).endswith("for the operands rounded to FP32, which changes 2 entries")
    assert "FP32" not in str(advise(np.float32([0.1]), [0.5]))
    assert advise([1e60, 1e-60, np.nan]).rounded_to_fp32 == 2


@pytest.mark.parametrize("relu", [False, True])
def test_small_entries_do_not_matter_to_dense_products(rng, relu):
    a, b = uniform(rng, 128, 2816), uniform(rng, 2816, 128)
    advice = advise(np.maximum(a, 0) if relu else a, b)
    assert (advice.safe, advice.small_entries_matter) == (False, False)
    assert str(advice).endswith("(-14 to 14); the small entries do not matter to this product")


def test_they_matter_where_the_large_ones_meet_zeros():
    a, b = np.float32([[1, 1e-20], [1, 1]]), np.float32([[0, 1, 0], [1, 1, 0]])
    for advice in advise(a, b), advise(b.T, a.T), advise(a[0], b[:, 0]):
        assert (advice.product_harmed, advice.small_entries_matter) == (1, True)
        assert "matter to 1 entry of this product" in str(advice)
        assert str(advice).endswith('"rescale" are')
    assert advise(np.broadcast_to(a, (3, 1, 2, 2)), [b, b]).product_harmed == 6


def test_every_row_of_a_large_product_is_counted():
    assert advise(np.full((1500, 1), 2.0**-30), np.ones((1, 1500))).product_harmed == 1500**2


def test_the_dropped_product_of_two_small_entries_counts():
    """Both words hold 2**-26 exactly, but in the low one, and low·low is dropped."""
    x = np.float32([2**-14] + [2**-26] * 100)
    assert gemm(x, x, range_policy="ignore") == 2**-28  # short by 100 * 2**-24 of itself
    assert advise(x, x).small_entries_matter


def test_without_a_product_there_is_no_answer():
    for advice in advise([1e-9]), advise([1e-9], [1, 2]), advise(1e-9, 1):
        assert advice.small_entries_matter is advice.product_overflows is None
        assert "matter" not in str(advice)


def test_rows_and_columns_with_inf_or_nan_are_left_out_of_the_counts():
    advice = advise([[np.inf, 1e-20], [1e60, 1e-20], [1, 1e-20]], [0, 1])
    assert (advice.product_harmed, advice.product_overflows) == (1, 0)
