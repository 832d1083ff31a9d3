"""The split."""

import numpy as np

from sgemmcube._arithmetic import FP16, Splitting, WordFormat

from ._arrays import Array, exponent


def words_of(x: Array, splitting: Splitting) -> list[Array]:
    """Return high = fl16(x), low = fl16((x - high) * s), and so on, as FP32 values."""
    words = []
    for _ in range(splitting.words):
        word = _round(x, splitting.word_format, splitting.toward_zero)
        if splitting.saturate:
            word = np.nan_to_num(word, nan=0, posinf=FP16.largest, neginf=-FP16.largest)
        words.append(word)
        x = (x - word) * np.float32(2.0**splitting.scale_exponent)
    return words


def _round(x: Array, word: WordFormat, toward_zero: bool) -> Array:
    ulp = np.ldexp(1.0, exponent(x, word.min_exponent) - (word.precision - 1))
    rounded = (np.trunc if toward_zero else np.rint)(x / ulp) * ulp
    return np.where(np.abs(x) < word.overflow_threshold, rounded, x * np.inf).astype(np.float32)
