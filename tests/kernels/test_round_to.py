"""`round_to` on every word of every format, every tie between two, and their neighbours."""

import numpy as np
import pytest
from support import assert_same_bits, once

from sgemmcube import RangeError, reference, round_to
from sgemmcube._arithmetic import ROUNDINGS, WORD_FORMATS

pytestmark = pytest.mark.usefixtures("isa")

DTYPES = {"fp16": "float16", "bf16": "bfloat16", "e4m3": "float8_e4m3fn", "e5m2": "float8_e5m2"}


def around_the_words(word_format):
    """Every FP32 number with one bit more than the format has, and one ulp to either side."""
    spare = 23 - WORD_FORMATS[word_format].precision
    bits = np.arange(2 ** (32 - spare), dtype=np.uint32) << np.uint32(spare)
    return np.concatenate([bits, bits + 1, bits - 1]).view(np.float32)


@pytest.mark.parametrize("word_format", DTYPES)
def test_against_ml_dtypes(word_format):
    pytest.importorskip("ml_dtypes")
    x = around_the_words(word_format)
    with np.errstate(all="ignore"):
        expected = x.astype(DTYPES[word_format]).astype(np.float32)
    assert_same_bits(round_to(x, word_format, range_policy="ignore"), expected)


@pytest.mark.parametrize("rounding", ROUNDINGS)
@pytest.mark.parametrize("word_format", [name for name in WORD_FORMATS if name != "fp32"])
def test_against_the_reference(word_format, rounding):
    x = around_the_words(word_format)
    x = x[:: 13 if x.size > 2**20 else 1]
    words = round_to(x, word_format, rounding, range_policy="ignore")
    assert_same_bits(words, once(reference.round_to, x, word_format, rounding))


@pytest.mark.parametrize("rounding", ROUNDINGS)
def test_fp32_against_the_reference(rng, rounding):
    """Each quarter of an ulp, and the FP64 numbers to either side, up to both ends of the range."""
    bits = np.r_[0:9, 2**23 - 4 : 2**23 + 4, rng.integers(0x7F800000, size=300), 0x7F7FFFFF]
    words = bits.astype(np.uint32).view(np.float32).astype(float)
    ulps = np.ldexp(1.0, np.maximum(bits >> 23, 1) - 150)
    x = np.ravel([words + ulps * quarters / 4 for quarters in range(4)])
    x = np.r_[x, np.nextafter(x, 0), np.nextafter(x, np.inf), np.inf, np.nan]
    found = round_to([x, -x], "fp32", rounding, range_policy="ignore")
    assert_same_bits(found, reference.round_to([x, -x], "fp32", rounding))


def test_integers_are_rounded_to_fp32_only_once():
    x = np.array([2**60 + 2**36, 2**60 + 2**36 + 1, 2**60 + 2**37 - 1])
    for rounding, ulps in {"nearest": [0, 1, 1], "zero": [0, 0, 0], "away": [1, 1, 1]}.items():
        assert ((round_to(x, "fp32", rounding) - 2**60) / 2**37).tolist() == ulps


def test_hf32_has_one_bit_more_than_tf32_and_no_subnormals():
    x = [1 + 2**-11, 1 + 2**-12, 1 + 3 * 2**-12, 2**-126, -(2**-126 - 2**-149)]
    assert_same_bits(round_to(x, "hf32"), np.float32([1 + 2**-11, 1, 1 + 2**-10, 2**-126, -0.0]))
    assert round_to(x[1], "hf32", "away") == 1 + 2**-11


def test_tf32_is_fp16_with_a_wider_range(rng):
    x = rng.uniform(1, 2, 1000).astype(np.float32)
    for exponent in (-126, 0, 126):
        expected = np.ldexp(x.astype(np.float16).astype(np.float32), exponent)
        assert_same_bits(round_to(np.ldexp(x, exponent), "tf32"), expected)
    assert round_to([2.0**-137, 3 * 2.0**-137], "tf32").tolist() == [0, 2.0**-135]


@pytest.mark.parametrize(
    ("rounding", "expected"),
    [("nearest", [16, 20, 18, 0]), ("zero", [16, 18, 16, 0]), ("away", [18, 20, 18, 2**-9])],
)
def test_each_rounding(rounding, expected):
    x = np.array([17, 19, 17.5, 2**-10])
    assert round_to([x, -x], "e4m3", rounding).tolist() == [expected, [-y for y in expected]]


@pytest.mark.parametrize("dtype", [np.float64, np.longdouble, ">f8"])
def test_wider_values_are_rounded_only_once(dtype):
    x = np.array([1 + 2**-11 + 2**-40, 1 + 3 * 2**-11 - 2**-40, 1 - 2**-40, 1e-300], dtype)
    assert round_to(x, "fp16").tolist() == [1 + 2**-10, 1 + 2**-10, 1, 0]
    assert round_to(-x, "fp16", "zero").tolist() == [-1, -1 - 2**-10, -1 + 2**-11, 0]
    assert round_to(2**60 + 2**52 + 1, "bf16") == 2**60 + 2**53


@pytest.mark.parametrize(
    ("word_format", "last", "first"),
    [
        ("fp16", 65519, 65520),
        ("e4m3", 464, 465),
        ("e5m2", 61439, 61440),
        ("bf16", 3.39e38, 1e300),
        ("hf32", 3.4024e38, 3.4025e38),
        ("fp32", 3.4028235e38, 3.4028236e38),
    ],
)
def test_overflow_under_each_policy(word_format, last, first):
    largest, x = WORD_FORMATS[word_format].largest, [[last, np.inf], [np.nan, -first]]
    with pytest.raises(RangeError, match=rf"x\[1, 1\] = -.* overflows {word_format.upper()}"):
        round_to(x, word_format)
    inf = np.nan if word_format == "e4m3" else np.inf
    assert_same_bits(round_to(x[0], word_format), np.float32([largest, inf]))
    ignored, saturated = (round_to(x, word_format, range_policy=y) for y in ("ignore", "saturate"))
    assert_same_bits(ignored, np.float32([[largest, inf], [np.nan, -inf]]))
    assert saturated.tolist() == [[largest, largest], [0, -largest]]


@pytest.mark.parametrize("dtype", ["f2", "f4", ">f4", ">f2", "f8"])
@pytest.mark.parametrize("shape", [(), (0,), (17,), (4, 3, 8), (5, 1, 3)])
def test_any_shape_and_layout(rng, shape, dtype):
    whole = rng.standard_normal(shape).astype(dtype)
    for x in (whole, whole.T, np.flip(whole), np.broadcast_to(whole, (2, *shape))):
        assert_same_bits(round_to(x, "e5m2"), reference.round_to(x, "e5m2"))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"word_format": "fp8"}, "'fp16', 'bf16', 'tf32', 'hf32', 'fp32', 'e4m3', 'e5m2'"),
        ({"rounding": "up"}, "'nearest', 'zero', 'away'"),
        ({"range_policy": "rescale"}, "'check', 'ignore', 'saturate'"),
    ],
)
def test_bad_options(arguments, message):
    with pytest.raises(ValueError, match=message):
        round_to(1, **{"word_format": "fp16", **arguments})
