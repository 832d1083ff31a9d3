"""The paper's method carried over to FP8, which it leaves as future work."""

import numpy as np
from numpy.typing import ArrayLike

from sgemmcube._arithmetic import EngineLike, find_format, require_choice
from sgemmcube._core.mma import mma
from sgemmcube._core.operands import FP32Array

from ._factors import exponent, reading, require_from_1_to
from ._split import RN, words_of


def fp8_words(
    a: ArrayLike,
    b: ArrayLike,
    *,
    words: int = 5,
    word_format: str = "e4m3",
    engine: EngineLike = "cube-fused",
    drain: int | None = 128,
) -> FP32Array:
    """Multiply with FP8 words: the products ij with i + j < `words`, summed from the smallest.

    Each row of A and column of B is shifted to the top of the format's range, and each residual
    is scaled back up there.

    Parameters
    ----------
    words
        From 1 to 16. They cost `words * (words + 1) / 2` products.
    word_format
        "e4m3" or "e5m2".
    drain
        As for `mma`.
    """
    count = require_from_1_to(16, "words", words)
    word = find_format(require_choice("word_format", word_format, ("e4m3", "e5m2")))
    top = word.max_exponent - 1  # in the last binade, a word could round up to overflow
    with reading(a, b) as factors:
        shift_a, shift_b = (top - exponent(factor.largest) for factor in factors)
        of_a, of_b = (
            words_of(np.ldexp(factor.finite(), shift), word_format, [RN] * count, word.precision)
            for factor, shift in ((factors.a, shift_a), (factors.b, shift_b))
        )
        c = sum(
            mma(of_a[i], of_b[level - i], engine=engine, word_format=word_format, drain=drain)
            * np.float32(2.0 ** (-word.precision * level))
            for level in reversed(range(count))
            for i in range(level + 1)
        )
        return factors.result(np.ldexp(c, -shift_a - shift_b))
