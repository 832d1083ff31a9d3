"""The range policies: errors, warnings, saturation, and inf and NaN."""

import warnings
from functools import partial

import numpy as np
import pytest
from families import WITH_FP16
from hypothesis import given
from hypothesis import strategies as st
from support import (
    LAYOUTS,
    assert_same_bits,
    generators,
    layouts,
    scattered,
    sides,
    uniform,
    with_special_values,
)

import sgemmcube
from sgemmcube import RangeError, RangeWarning, hgemm, reference, split
from sgemmcube._arithmetic import SCHEMES

INF, NAN = np.inf, np.nan
gemm = partial(sgemmcube.gemm, range_policy="check")


def test_the_error_names_operand_index_value_and_fix():
    a = np.ones((5, 9), np.float32)
    a[3, 7] = a[4, 0] = 32784
    with pytest.raises(RangeError) as caught:
        gemm(np.asfortranarray(a), a.T)
    assert str(caught.value) == (
        'a[3, 7] = 32784.0 overflows the low word at scale_exponent=12; pass range_policy="rescale"'
        ', or pass range_policy="ignore" for the published bits'
    )
    assert issubclass(RangeError, ValueError)
    assert issubclass(RangeWarning, RuntimeWarning)


@pytest.mark.parametrize("shape", [(4,), (4, 3), (2, 4, 1), (3, 4, 100_000)])
def test_the_index_is_the_callers_own(shape):
    b = np.ones(shape, np.float32)
    b.flat[-1] = -65520
    index = ", ".join(str(size - 1) for size in shape)
    with pytest.raises(RangeError, match=rf"^b\[{index}\] = -65520.0 overflows the high word"):
        gemm([0, INF, 0, 0], b)


@pytest.mark.usefixtures("isa")
@pytest.mark.parametrize("engine", WITH_FP16)
@pytest.mark.parametrize("size", [1, 20])
def test_overflow_is_found_even_beside_zeros(engine, size):
    a, out = np.zeros((size, 70), np.float32), np.full((size, size), 7, np.float32)
    a[-1, 3] = 32784
    with pytest.raises(RangeError):
        gemm(a, np.zeros((70, size)), engine=engine, out=out)
    assert (out == 7).all()


def test_only_words_that_overflow_and_are_used_count():
    assert gemm([32768, 65504], [1, 1]) == 98272
    assert gemm([32784], [1], scale_exponent=11) == 32784
    assert hgemm([32784], [1], dtype=np.float32) == 32768
    assert gemm([1], [32784], scheme="fp16x2") == 32768
    assert gemm([1e30], [1], scheme="bf16x6") == np.float32(1e30)
    assert gemm([[1e30]], np.ones((1, 0))).size == 0
    for value, scheme in [
        (32784, "fp16x2"),
        (65520, "fp16x3-rz"),
        (3.4e38, "bf16x3"),
        (3.402e38, "tf32x3"),
    ]:
        with pytest.raises(RangeError):
            gemm([value], [1], scheme=scheme)


@pytest.mark.parametrize("policy", ["auto", "check", "rescale"])
def test_float64_too_large_for_fp32(policy):
    with pytest.raises(RangeError, match=r"b\[1, 0\] = -1e\+300 is too large for FP32"):
        gemm([[1, 1]], [[INF], [-1e300]], range_policy=policy)


def test_the_silent_policies_take_it_as_inf():
    assert np.isnan(gemm([1e300], [1], range_policy="ignore"))
    assert gemm([1e300], [1], range_policy="saturate") == 65504 + 65504 / 4096


def outcome(function, *arguments, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            function(*arguments, **options)
        except RangeError:
            return "error"
    return [warning.category for warning in caught]


@pytest.mark.usefixtures("isa")
@given(
    generators,
    st.tuples(sides, sides, sides),
    layouts,
    st.sampled_from([(-30, -14), (-16, -8), (-3, 3), (9, 15)]),
    st.sampled_from([0, 6, 11, 12, 13]),
    st.sampled_from(sorted(SCHEMES)),
    st.sampled_from([0, 0.9]),
)
def test_errors_and_warnings_match_the_reference(
    rng, shape, layout, exponents, scale_exponent, scheme, zeros
):
    m, k, n = shape
    a = with_special_values(rng, scattered(rng, (m, k), *exponents, zeros), rng.integers(2))
    operands = a, np.ones((k, n), np.float32)
    if rng.integers(2):
        operands = operands[1].T, a.T
    options = {"scale_exponent": scale_exponent, "scheme": scheme, "range_policy": "check"}
    expected = outcome(reference.gemm, *operands, **options)
    assert outcome(gemm, *map(layout, operands), **options) == expected


@pytest.mark.parametrize("layout", ["contiguous", "fortran"])
@pytest.mark.parametrize(("scale_exponent", "floor"), [(12, 2.0**-14), (6, 2.0**-9), (0, 2.0**-3)])
def test_the_warning_starts_just_below_the_window(layout, scale_exponent, floor):
    b = np.zeros((2, 40_000, 20), np.float32)
    b[1, 0, 17], b[1, -1, 17] = 1e-30, floor
    a = np.ones(40_000)
    assert outcome(gemm, a, LAYOUTS[layout](b), scale_exponent=scale_exponent) == []
    b[1, -1, 17] = np.nextafter(np.float32(floor), np.float32(0))
    with pytest.warns(RangeWarning, match=r"column b\[1, :, 17\] lies wholly below") as caught:
        gemm(a, LAYOUTS[layout](b), scale_exponent=scale_exponent)
    assert [warning.filename for warning in caught] == [__file__]


def test_a_stack_of_tiny_products_is_checked_like_any_other():
    a = np.ones((2, 40, 3, 3), np.float32)
    a[1, 37, 2] = 1e-6
    with pytest.warns(RangeWarning, match=r"row a\[1, 37, 2, :\] lies"):
        gemm(a, a)
    a[1, 39, 2, 1] = 32784
    with pytest.raises(RangeError, match=r"a\[1, 39, 2, 1\]"):
        gemm(a, a)


def test_one_warning_a_call_and_none_from_other_policies():
    tiny = np.full((20, 20), 1e-6)
    assert outcome(gemm, tiny, tiny) == [RangeWarning]
    for policy in ("ignore", "saturate", "rescale"):
        assert outcome(gemm, tiny, tiny, range_policy=policy) == []
    assert outcome(split, tiny) == []


def test_a_warning_made_an_error_leaves_out_alone():
    out = np.full((2, 2), 7, np.float32)
    with warnings.catch_warnings(action="error"), pytest.raises(RangeWarning, match=r"row a\[0, :"):
        gemm(np.full((2, 2), 1e-6), np.ones((2, 2)), out=out)
    assert (out == 7).all()


@pytest.mark.parametrize("sign", [1, -1])
def test_hgemm_warns_of_a_result_that_overflows(sign):
    with pytest.warns(RangeWarning, match="overflows FP16"):
        assert hgemm([300], [sign * 300]) == sign * INF
    assert outcome(hgemm, [[300], [1e-6]], [[sign * 300]]) == [RangeWarning]
    assert outcome(hgemm, [300], [sign * 300], dtype=np.float32) == []
    assert outcome(hgemm, [300], [sign * 300], range_policy="ignore") == []
    assert outcome(hgemm, [INF], [sign]) == []


@pytest.mark.parametrize("split", [split, reference.split], ids=["kernel", "reference"])
def test_split_under_each_policy(split):
    def words(x, policy):
        return np.array(split(x, range_policy=policy))

    def halves(*rows):
        return np.array(rows, np.float16)

    assert_same_bits(words([INF, -INF, NAN], "check"), halves([INF, -INF, NAN], [0, 0, 0]))
    assert_same_bits(
        words([INF, 1e5, 32784], "ignore"), halves([INF, INF, 32768], [NAN, -INF, INF])
    )
    assert_same_bits(
        words([-INF, 1e5, 32784, NAN], "saturate"),
        halves([-65504, 65504, 32768, 0], [-65504, 65504, 65504, 0]),
    )
    with pytest.raises(RangeError, match=r"x\[1\] = 32784.0 overflows"):
        split([NAN, 32784])
    with pytest.raises(ValueError, match="rescale"):
        split([1], range_policy="rescale")


def test_the_papers_policies_agree_where_nothing_overflows(rng):
    a, b = scattered(rng, (20, 90), -25, 14), scattered(rng, (90, 20), -25, 14)
    for policy in ("ignore", "saturate"):
        assert_same_bits(gemm(a, b, range_policy=policy), gemm(a, b))


@pytest.mark.usefixtures("isa")
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"range_policy": "auto"},
        {"range_policy": "rescale"},
        {"engine": "h100"},
        {"scheme": "bf16x3"},
    ],
    ids=str,
)
@pytest.mark.parametrize("nan_bits", [0x7FC00000, 0x7F800001, 0xFFFFFFFF, 0x7FFFFFFF])
def test_inf_and_nan_give_ieees_answer_and_touch_nothing_else(rng, options, nan_bits):
    a, b = uniform(rng, 20, 70), uniform(rng, 70, 21)
    clean = gemm(a, b, **options)
    a[1, 5], a[2, 5], a[2, 66], b[9, 3], b[5, 4], b[5, 7] = INF, INF, -INF, -INF, 0, 1e-44
    a.view(np.uint32)[8, 69] = b.view(np.uint32)[0, 20] = nan_bits
    with np.errstate(invalid="ignore"):
        ieee = (a.astype(np.float64)[:, :, None] * b).sum(axis=1).astype(np.float32)
    touched = ~np.isfinite(ieee)

    c = gemm(a, b, **options)
    assert_same_bits(c[touched], ieee[touched])
    assert (c[1, 7], np.isnan(c[1, 4])) == (INF, True)
    touched[:, [4, 7]] = True
    assert_same_bits(c[~touched], clean[~touched])
