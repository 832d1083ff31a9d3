"""The FP32 product on BF16 words that NVIDIA's CUTLASS runs on Blackwell."""

import numpy as np
from numpy.typing import ArrayLike

from sgemmcube._arithmetic import FP32, EngineLike
from sgemmcube._core.operands import FP32Array
from sgemmcube._core.rounding import round_to

from ._factors import Factors, read_factors
from ._facts import Cost, Facts, Standing, described
from ._split import RN, split
from ._words import Words

_CHUNK = 16
_SCALE = np.float32(256)
_PRODUCTS = ("22", "12 21", "02 11 20", "01 10", "00")
"""Grouped by i + j. Each group is scaled `_SCALE` times as much as the next."""


@described(
    Facts("NVIDIA's CUTLASS", Standing.TO_THE_BIT, lambda _: Cost("bf16", 9), is_entrywise=True)
)
def cutlass_bf16x9(a: ArrayLike, b: ArrayLike, *, engine: EngineLike = "b200") -> FP32Array:
    """Multiply as CUTLASS's BF16x9 does, to the bit.

    Each entry is split into three BF16 words, rounded to nearest, with each residual scaled by 256.
    They hold any FP32 number exactly. For each 16 of k, the engine accumulates all nine products of
    words from zero, starting with the least significant, and divides its accumulator by 256 between
    one significance and the next. The results are added in FP32.

    The scaled words are nearly as large as their entries, so the accumulator can overflow though
    the result would not: once the magnitudes of 16 consecutive terms add up to about 2**127.

    Nothing shows that the BF16x9 of cuBLAS, whose source is closed, does the same.

    Parameters
    ----------
    a, b : array_like
        Real arrays with shapes as for `numpy.matmul`. They are rounded to FP32.
    engine : str or Engine, default "b200"
        The matrix engine, as for `sgemmcube.mma`. It must support BF16.

    Returns
    -------
    ndarray of float32
        The product. An entry is NaN if its row of `a` or column of `b` holds inf or NaN.
        The GPU differs there: it turns inf into a finite number, just beyond FP32's largest.

    Raises
    ------
    RangeError
        If a finite entry is too large for FP32.

    References
    ----------
    .. [1] CUTLASS, ``sm100_mma_warpspecialized_emulated.hpp`` and
       ``sm100_9xBF16_umma_builder.inl``. https://github.com/NVIDIA/cutlass

    Examples
    --------
    >>> from sgemmcube import methods
    >>> print(methods.cutlass_bf16x9([1e20, 2e20], [3e-20, 4e-20]))
    10.999999
    """
    with read_factors(a, b) as factors:
        if _scaling_changes_no_bit(factors):
            words = split(factors, engine, "bf16", (RN, RN, RN))
            return factors.result(words.mma(" ".join(_PRODUCTS), chunk=_CHUNK, drain=_CHUNK))
        of_a, of_b = (_scaled_words(factor.finite()) for factor in factors)
        return factors.result(Words(of_a, of_b, "bf16", engine).sum_over(_CHUNK, _product_of_chunk))


def _scaled_words(x: FP32Array) -> list[FP32Array]:
    words = []
    for _ in range(3):
        words.append(round_to(x, "bf16", range_policy="saturate"))
        x = (x - words[-1]) * _SCALE
    return words


def _product_of_chunk(words: Words) -> FP32Array:
    t = words.mma(_PRODUCTS[0])
    for products in _PRODUCTS[1:]:
        t = words.mma(products, t / _SCALE)
    return t


def _scaling_changes_no_bit(factors: Factors) -> bool:
    """Tell whether unscaled words give the same bits, so that a single `mma` can do all the work.

    They do if nothing overflows or is subnormal either way. Every word is a multiple of its entry's
    ulp, which exceeds 2**-24 times the entry, and every sum a multiple of a product of two ulps.
    """
    ulp_a, ulp_b = (factor.smallest() * 2.0**-24 for factor in factors)
    top_a, top_b = (float(factor.largest.max(initial=0)) for factor in factors)
    none_subnormal = min(ulp_a, ulp_b, ulp_a * ulp_b) >= FP32.least_normal
    return none_subnormal and max(top_a, top_b, top_a * top_b) < 2.0**120
