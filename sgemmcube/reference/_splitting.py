"""The split."""

import numpy as np

from sgemmcube._arithmetic import FP16, Rounding, Splitting, WordFormat

from ._arrays import Array, exponent


def words_of(x: Array, splitting: Splitting) -> list[Array]:
    """Return high = fl16(x), low = fl16((x - high) * s), and so on, as FP32 values."""
    words = []
    for _ in range(splitting.words):
        word = rounded(x, splitting.word_format, splitting.rounding)
        if splitting.saturate:
            word = np.nan_to_num(word, nan=0, posinf=FP16.largest, neginf=-FP16.largest)
        words.append(word)
        x = (x - word) * np.float32(2.0**splitting.scale_exponent)
    return words


def rounded(x: Array, word: WordFormat, rounding: Rounding) -> Array:
    """Return FP32 or FP64 values rounded to a format, with inf for what overflows it."""
    if not word.has_subnormals:
        x = np.where(np.abs(x) < word.least_normal, x * 0, x)
    ulp = np.ldexp(1.0, exponent(x, word.min_exponent) - (word.precision - 1))
    ulps = x / ulp
    whole, nearest = np.trunc(ulps), np.rint(ulps)
    if rounding == "away":
        nearest = np.where(np.abs(ulps - whole) == 0.5, whole + np.sign(x), nearest)
    words = (whole if rounding == "zero" else nearest) * ulp
    return np.where(np.abs(nearest * ulp) <= word.largest, words, x * np.inf).astype(np.float32)
