"""The paper's method carried over to FP8, which it leaves as future work."""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from sgemmcube._arithmetic import EngineLike, find_format, require_count
from sgemmcube._core.mma import mma
from sgemmcube._core.operands import FP32Array

from ._factors import exponent, read_factors
from ._facts import Cost, Facts, Standing, described, from_1_to, leading_pairs, one_of
from ._split import RN, words_of

FP8WordFormat = Literal["e4m3", "e5m2"]


@described(
    Facts(
        "the paper's conclusion",
        Standing.FUTURE_WORK,
        lambda x: Cost(x["word_format"], leading_pairs(x["words"])),
        checks={
            "words": from_1_to(16),
            "word_format": one_of(FP8WordFormat),
            "drain": require_count,
        },
        variants=[{"words": 3}, {"engine": "h100"}],
        accuracy_option="words",
    )
)
def fp8_words(
    a: ArrayLike,
    b: ArrayLike,
    *,
    words: int = 5,
    word_format: FP8WordFormat = "e4m3",
    engine: EngineLike = "cube-fused",
    drain: int | None = 128,
) -> FP32Array:
    """Multiply with several FP8 words, which the SGEMM-cube paper leaves as future work.

    Each row of A and column of B is scaled by a power of two until its largest entry lies in the
    format's last binade but one. The words are rounded to nearest, and each residual is scaled back
    up to that range. The products of word i of A and word j of B with ``i + j < words`` are added
    in FP32, from the smallest.

    Parameters
    ----------
    a, b : array_like
        Real arrays with shapes as for `numpy.matmul`. They are rounded to FP32.
    words : int, default 5
        The words of each entry, from 1 to 16. They cost ``words * (words + 1) / 2`` products.
    word_format : {"e4m3", "e5m2"}, default "e4m3"
        The format of the words.
    engine : str or Engine, default "cube-fused"
        The matrix engine, as for `sgemmcube.mma`. It must support the format of the words.
    drain : int or None, default 128
        Add the engine's accumulator to an FP32 sum, and clear it, after every so many k. None never
        drains it.

    Returns
    -------
    ndarray of float32
        The product. An entry is NaN if its row of `a` or column of `b` holds inf or NaN.

    Raises
    ------
    RangeError
        If a finite entry is too large for FP32.

    References
    ----------
    .. [1] W. Xue et al., SGEMM-cube, the conclusion. https://arxiv.org/abs/2507.23387

    Examples
    --------
    >>> from sgemmcube import methods
    >>> for words in (1, 3, 6):
    ...     print(methods.fp8_words([0.1], [1], words=words))
    0.1015625
    0.10000038
    0.1
    """
    word = find_format(word_format)
    top = word.max_exponent - 1  # in the last binade, a word could round up to overflow
    with read_factors(a, b) as factors:
        shift_a, shift_b = (top - exponent(factor.largest) for factor in factors)
        of_a, of_b = (
            words_of(np.ldexp(factor.finite(), shift), word_format, [RN] * words, word.precision)
            for factor, shift in ((factors.a, shift_a), (factors.b, shift_b))
        )
        c = sum(
            mma(of_a[i], of_b[order - i], engine=engine, word_format=word_format, drain=drain)
            * np.float32(2.0 ** (-word.precision * order))
            for order in reversed(range(words))
            for i in range(order + 1)
        )
        return factors.result(np.ldexp(c, -shift_a - shift_b))
