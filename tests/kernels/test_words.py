"""Each kernel's split, on every 16-bit value and the ties between them."""

import numpy as np
import pytest
from support import assert_same_bits

import sgemmcube
from sgemmcube import reference
from sgemmcube._arithmetic import BF16, Splitting
from sgemmcube._core.conversions import split_words
from sgemmcube.reference._splitting import words_of

pytestmark = pytest.mark.usefixtures("isa")


def with_neighbours(x):
    with np.errstate(all="ignore"):
        x = np.concatenate([x, np.nextafter(x, np.float32(np.inf)), np.nextafter(x, np.float32(0))])
    return np.concatenate([x, -x])


@pytest.fixture(scope="module")
def around_fp16():
    values = np.append(np.arange(0x7C00, dtype=np.uint16).view(np.float16).astype("f4"), 65536)
    ties = (values[:-1] + values[1:]) / 2
    nans = np.array([0x7F800001, 0x7FC00000, 0x7FFFFFFF], np.uint32).view(np.float32)
    return with_neighbours(np.concatenate([values, ties, nans, [np.inf, 3e38]], dtype="f4"))


@pytest.mark.parametrize("scale_exponent", [-18, 0, 11, 12, 40])
def test_split_against_numpys_conversion(around_fp16, scale_exponent):
    high, low = sgemmcube.split(around_fp16, scale_exponent, range_policy="ignore")
    with np.errstate(all="ignore"):
        expected = around_fp16.astype(np.float16)
        residual = (around_fp16 - expected.astype(np.float32)) * np.float32(2.0**scale_exponent)
        assert_same_bits(high, expected)
        assert_same_bits(low, residual.astype(np.float16))


@pytest.mark.parametrize("policy", ["ignore", "saturate"])
def test_split_against_the_reference(around_fp16, policy):
    words = sgemmcube.split(around_fp16, range_policy=policy)
    assert_same_bits(np.array(words), np.array(reference.split(around_fp16, range_policy=policy)))


@pytest.mark.parametrize("saturate", [False, True])
def test_split_toward_zero(around_fp16, saturate):
    splitting = Splitting(rounding="zero", saturate=saturate)
    words = np.array(split_words(around_fp16, splitting)).view(np.float16)
    with np.errstate(all="ignore"):
        assert_same_bits(words, np.array(words_of(around_fp16, splitting), np.float16))

    inside = np.abs(around_fp16) < 65504
    size, high = np.abs(around_fp16[inside]), np.abs(words[0, inside])
    assert (high <= size).all()
    assert (np.nextafter(high, np.float16(np.inf)) > size).all()


def test_bf16_words_against_ml_dtypes(rng):
    bfloat16 = pytest.importorskip("ml_dtypes").bfloat16
    values_and_ties = (np.arange(2**16, dtype=np.uint32) << 15).view(np.float32)
    anything = rng.integers(2**32, size=50_000, dtype=np.uint32).view(np.float32)
    x = np.concatenate([with_neighbours(values_and_ties), anything])
    splitting = Splitting(BF16, words=3, scale_exponent=0)
    with np.errstate(all="ignore"):
        for word, plain in zip(split_words(x, splitting), words_of(x, splitting), strict=True):
            expected = x.astype(bfloat16).astype(np.float32)
            assert_same_bits(word.view(bfloat16).astype(np.float32), expected)
            assert_same_bits(plain, expected)
            x = x - expected


@pytest.mark.parametrize("size", [0, 1, 15, 16, 17, 255, 256, 257, 16384 * 16 + 19])
def test_split_of_any_length(rng, size):
    x = rng.standard_normal(size).astype(np.float32)
    assert_same_bits(np.array(sgemmcube.split(x)), np.array(reference.split(x)))
