"""`mma` as users call it: words of any dtype, draining, and bad input."""

import numpy as np
import pytest
from support import LAYOUTS, assert_same_bits, uniform

from sgemmcube import RangeError, mma, round_to


def test_mma_takes_words_and_leaves_c_alone():
    words, c = np.ones((2, 2), np.float16), np.array([1, 2], np.float32)
    assert mma(words, words, c).tolist() == [[3, 4], [3, 4]]
    assert c.tolist() == [1, 2]
    with pytest.raises(ValueError, match=r"c has shape \(3,\).*\(2, 2\)"):
        mma(words, words, np.ones(3))


@pytest.mark.parametrize(
    ("word_format", "dtype"),
    [
        *[("fp16", dtype) for dtype in ("f2", ">f2", "f8", "longdouble")],
        ("bf16", "bfloat16"),
        ("e4m3", "float8_e4m3fn"),
        ("e5m2", "float8_e5m2"),
    ],
)
def test_any_dtype_that_holds_the_words(rng, word_format, dtype):
    pytest.importorskip("ml_dtypes")
    a = round_to(uniform(rng, 16, 40), word_format)
    options = {"engine": "h100", "word_format": word_format}
    assert_same_bits(mma(a.astype(dtype), a.astype(dtype).T, **options), mma(a, a.T, **options))


@pytest.mark.parametrize("layout", LAYOUTS)
def test_any_layout_of_words(rng, layout):
    a = round_to(uniform(rng, 20, 33), "tf32")
    found = mma(LAYOUTS[layout](a), LAYOUTS[layout](a.T), word_format="tf32", drain=8)
    assert_same_bits(found, mma(a, a.T, word_format="tf32", drain=8))


@pytest.mark.parametrize(
    ("word_format", "value", "error"),
    [
        ("fp16", np.float32(0.1), ValueError),
        ("fp16", 1 + 2**-40, ValueError),
        ("fp16", 2.0**-25, ValueError),
        ("fp16", 1e-300, ValueError),
        ("fp16", 65536, RangeError),
        ("bf16", np.float16(1 + 2**-10), ValueError),
        ("bf16", 2**60 + 1, ValueError),
        ("tf32", 1e300, RangeError),
        ("hf32", 1 + 2**-12, ValueError),
        ("hf32", 2**-127, ValueError),
        ("fp32", 0.1, ValueError),
        ("fp32", 2**60 + 1, ValueError),
        ("fp32", 1e39, RangeError),
        ("e4m3", 480, RangeError),
        ("e4m3", np.inf, RangeError),
        ("e5m2", 1.125, ValueError),
    ],
)
def test_a_value_that_the_format_lacks_is_named(word_format, value, error):
    b = np.ones((3, 20), np.asarray(value).dtype, order="F")
    b[1, 17] = b[2, 0] = value
    with pytest.raises(error, match=rf"^b\[1, 17\] = .* is not a number of {word_format.upper()}"):
        mma([1, np.nan, 0], b, word_format=word_format)


def test_a_format_that_a_device_lacks_lists_those_it_has():
    with pytest.raises(ValueError, match=r"'a100' has no E4M3 words; .* 'fp16', 'bf16', 'tf32'$"):
        mma([1], [1], engine="a100", word_format="e4m3")


@pytest.mark.parametrize("engine", ["cube", "h100"])
@pytest.mark.parametrize("drain", [1, 8, 24, 32, 160, 1000, 10**30])
def test_draining_adds_separate_runs_to_c(rng, engine, drain):
    a, b = (uniform(rng, *shape).astype(np.float16) for shape in ((2, 9, 350), (350, 20)))
    c = expected = uniform(rng, 9, 20)
    for first in range(0, 350, drain):
        k = slice(first, first + drain)
        expected = expected + mma(a[..., k], b[k], engine=engine)
    assert_same_bits(mma(a, b, c, engine=engine, drain=drain), expected)


def test_draining_over_many_groups_and_blocks_of_columns(rng):
    a, b = (uniform(rng, *shape).astype(np.float16) for shape in ((3, 800), (800, 700)))
    c = expected = uniform(rng, 3, 700)
    for first in range(0, 800, 16):
        expected = expected + mma(a[:, first : first + 16], b[first : first + 16])
    assert_same_bits(mma(a, b, c, drain=16, threads=2), expected)


@pytest.mark.parametrize("engine", ["sequential", "h100"])
@pytest.mark.parametrize(
    "drain", [[350], (160, 160, 30), [7, 200, 64, 64, 5, 5, 5], np.array([100, 100, 150])], ids=str
)
@pytest.mark.parametrize("c", [None, 0.1])
def test_draining_after_chunks_of_given_lengths(rng, engine, drain, c):
    a, b = (uniform(rng, *shape).astype(np.float16) for shape in ((2, 9, 350), (350, 20)))
    expected = np.float32(c or 0)
    for k in np.split(np.arange(350), np.cumsum(drain)[:-1]):
        expected = expected + mma(a[..., k], b[k], engine=engine)
    assert_same_bits(mma(a, b, c, engine=engine, drain=drain), expected)


@pytest.mark.parametrize(
    ("drain", "error", "message"),
    [
        (0, ValueError, "drain must be at least 1"),
        (-16, ValueError, "drain must be at least 1"),
        (8.0, TypeError, "drain must be an integer"),
        ("3", TypeError, "drain must be an integer"),
        ([1, 1], ValueError, "add up to 2, but k is 3"),
        ([], ValueError, "add up to 0, but k is 3"),
        ([4, -1], ValueError, "each length in drain must be at least 1, not -1"),
        ([1.5, 1.5], TypeError, "each length in drain must be an integer"),
    ],
)
def test_a_bad_drain(drain, error, message):
    for rows in (1, 0):
        with pytest.raises(error, match=message):
            mma(np.ones((rows, 3)), np.ones(3), drain=drain)


def test_fp32_words_of_any_dtype_and_layout(rng):
    a = uniform(rng, 20, 33)
    expected = mma(a, a.T, engine="sequential", word_format="fp32")
    for x in (a.astype(float), a.tolist(), *(layout(a) for layout in LAYOUTS.values())):
        assert_same_bits(mma(x, np.transpose(x), engine="sequential", word_format="fp32"), expected)
