"""Ootomo and Yokota's method, and cuMpSGEMM's automatic choice among its variants."""

from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sgemmcube._arithmetic import EngineLike, find_engine, require_count
from sgemmcube._arithmetic.formats import TF32
from sgemmcube._core.operands import FP32Array

from ._factors import Factor, Factors, exponent, read_factors
from ._facts import Cost, Facts, Standing, described, one_of
from ._split import RA, RN, split
from ._words import Words

OotomoWordFormat = Literal["fp16", "tf32"]

# The rounding of both words, the residual's scale exponent, and the depth of one instruction.
_VARIANTS = {"fp16": (RN, 11, 16), "tf32": (RA, 0, 8)}


@described(
    Facts(
        "Ootomo and Yokota, wmma_extension",
        Standing.TO_THE_BIT,
        lambda x: Cost(x["word_format"], 3),
        is_entrywise=True,
        checks={"word_format": one_of(OotomoWordFormat), "split_k": require_count},
        variants=[{"word_format": "tf32"}],
    )
)
def ootomo_yokota(
    a: ArrayLike,
    b: ArrayLike,
    *,
    word_format: OotomoWordFormat = "fp16",
    split_k: int | None = None,
    engine: EngineLike = "a100",
) -> FP32Array:
    """Multiply as Ootomo and Yokota's wmma_extension does, to the bit.

    Each entry is split into two words, for three products. The product of the high words leaves the
    engine after every instruction, and is summed in FP32. Only the two corrections, each a high
    word times a low one, stay in the engine's truncating accumulator.

    Parameters
    ----------
    a, b : array_like
        Real arrays with shapes as for `numpy.matmul`. They are rounded to FP32.
    word_format : {"fp16", "tf32"}, default "fp16"
        The format of the words. FP16 residuals are scaled by 2048. TF32 covers FP32's exponents.
    split_k : int, optional
        Compute each run of so many k on its own, and add the results in rising order. cuMpSGEMM
        takes 64 where the result has fewer than 2**22 entries.
    engine : str or Engine, default "a100"
        The matrix engine, as for `sgemmcube.mma`. It must support the format of the words.

    Returns
    -------
    ndarray of float32
        The product. An entry is NaN if its row of `a` or column of `b` holds inf or NaN.

    Raises
    ------
    RangeError
        If a finite entry overflows a word: with FP16 words, from 65520 on.

    Warns
    -----
    RangeWarning
        If a non-zero row of `a` or column of `b` lies wholly below 2**-14 with FP16 words, or
        2**-115 with TF32 words.

    References
    ----------
    .. [1] H. Ootomo and R. Yokota, "Recovering single precision accuracy from Tensor Cores while
       surpassing the FP32 theoretical peak performance", 2022. https://arxiv.org/abs/2203.03341
    .. [2] The authors' code, ``tcec/tcec.hpp``: https://github.com/wmmae/wmma_extension

    Examples
    --------
    >>> from sgemmcube import methods
    >>> methods.ootomo_yokota([[0.1, 0.2], [0.3, 0.4]], [1, 2])
    array([0.49999997, 1.0999999 ], dtype=float32)
    """
    rounding, scale_exponent, chunk = _VARIANTS[word_format]

    def corrected(words: Words) -> FP32Array:
        c = words.mma("00", drain=chunk)
        d = words.mma("10 01", chunk=chunk)
        return c + d / np.float32(2**scale_exponent)

    with read_factors(a, b) as factors:
        words = split(factors, engine, word_format, (rounding, rounding), scale_exponent)
        return factors.result(words.sum_over(split_k, corrected) if split_k else corrected(words))


class Choice(NamedTuple):
    """How `cumpsgemm` computes a product, as `cumpsgemm_choice` returns it.

    Attributes
    ----------
    word_format : {"fp16", "tf32"}
        The format of the words, for `ootomo_yokota`.
    split_k : int or None
        The length of the parts of k, for `ootomo_yokota`.
    shift_a, shift_b : int
        The exponents of the powers of two by which A and B are first scaled.
    """

    word_format: OotomoWordFormat
    split_k: int | None
    shift_a: int
    shift_b: int


@described(
    Facts(
        "Ootomo et al., cuMpSGEMM",
        Standing.TO_THE_BIT,
        lambda x: Cost(x.get("word_format", "fp16"), 3),
        check_together=lambda x: find_engine(x["engine"], TF32),  # a single zero forces TF32
        choose_format=lambda a, b, _: cumpsgemm_choice(a, b).word_format,
    )
)
def cumpsgemm(a: ArrayLike, b: ArrayLike, *, engine: EngineLike = "a100") -> FP32Array:
    """Multiply as the automatic mode of cuMpSGEMM does, to the bit.

    It runs `ootomo_yokota` with the scaling and options that `cumpsgemm_choice` returns. The GPU
    adds the parts of a split k in an order that it does not promise; here they are added in rising
    order.

    Parameters
    ----------
    a, b : array_like
        Real arrays with shapes as for `numpy.matmul`. They are rounded to FP32.
    engine : str or Engine, default "a100"
        The matrix engine, as for `sgemmcube.mma`. It must support the format of the words.

    Returns
    -------
    ndarray of float32
        The product. An entry is NaN if its row of `a` or column of `b` holds inf or NaN.

    Raises
    ------
    RangeError
        If FP16 words are chosen and an entry reaches 65520. The choice does not look for overflow.

    Warns
    -----
    RangeWarning
        If a non-zero row of `a` or column of `b` lies wholly below 2**-14 after scaling with FP16
        words, or 2**-115 with TF32 words.

    References
    ----------
    .. [1] H. Ootomo et al., "Quantum Circuit Simulation by SGEMM Emulation on Tensor Cores and
       Automatic Precision Selection", 2023. https://arxiv.org/abs/2303.08989
    .. [2] The authors' code, ``exp_stats.cu`` and ``dynamic_scaling.cu``:
       https://github.com/enp1s0/cuMpSGEMM

    Examples
    --------
    >>> from sgemmcube import methods
    >>> print(methods.cumpsgemm([1e-20, 2e-20], [3, 4]))  # a is scaled into FP16's range
    1.1e-19
    """
    with read_factors(a, b) as factors:
        word_format, split_k, shift_a, shift_b = _choose(factors)
        a, b = np.ldexp(factors.a.given, shift_a), np.ldexp(factors.b.given, shift_b)
        c = ootomo_yokota(a, b, word_format=word_format, split_k=split_k, engine=engine)
        return np.ldexp(c, -shift_a - shift_b)


def cumpsgemm_choice(a: ArrayLike, b: ArrayLike) -> Choice:
    """Return the scaling and options that `cumpsgemm` would take, without computing the product.

    Let M be the greatest power of two not above a matrix's largest magnitude. The matrix takes FP16
    words if no magnitude is below 2**-15. Failing that, it takes FP16 words after a scaling by
    2**14 / M, if no magnitude is below 2**-16 * M. Otherwise both matrices take TF32 words. So a
    single zero forces TF32. k is split by 64 if the result has fewer than 2**22 entries.

    Parameters
    ----------
    a, b : array_like
        Real arrays with shapes as for `numpy.matmul`. They are rounded to FP32.

    Returns
    -------
    Choice
        A named tuple of `word_format` and `split_k`, for `ootomo_yokota`, and `shift_a` and
        `shift_b`, the exponents of the scales. A stack of matrices gets a single choice.

    Examples
    --------
    >>> from sgemmcube import methods
    >>> methods.cumpsgemm_choice([1e-20, 2e-20], [3, 4])
    Choice(word_format='fp16', split_k=64, shift_a=80, shift_b=0)
    """
    with read_factors(a, b) as factors:
        return _choose(factors)


def _choose(factors: Factors) -> Choice:
    split_k = 64 if factors.m * factors.n < 2**22 else None
    shift_a, shift_b = map(_shift_into_fp16, factors)
    if shift_a is None or shift_b is None:
        return Choice("tf32", split_k, 0, 0)
    return Choice("fp16", split_k, shift_a, shift_b)


def _shift_into_fp16(factor: Factor) -> int | None:
    magnitudes = np.abs(factor.matrices)
    least = float(np.fmin.reduce(magnitudes, axis=None, initial=np.inf))
    if least >= 2.0**-15:
        return 0
    greatest = np.fmax.reduce(magnitudes, axis=None)
    top = int(exponent(greatest))
    return 14 - top if np.isfinite(greatest) and least >= 2.0 ** (top - 16) else None
