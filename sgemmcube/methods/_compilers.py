"""The products that Triton and XLA compile a matrix multiplication to."""

from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sgemmcube._arithmetic import EngineLike, Rounding, WordFormatName
from sgemmcube._core.operands import FP32Array

from ._factors import read_factors
from ._facts import Cost, Facts, Settings, Standing, depth, described, one_of
from ._split import RA, RN, RZ, split
from ._words import Words

TritonPrecision = Literal["tf32x3", "bf16x3", "bf16x6"]
XlaPrecision = Literal["tf32x3", "bf16x3", "bf16x6", "bf16x9"]


class _Precision(NamedTuple):
    word_format: WordFormatName
    roundings: tuple[Rounding, ...]
    corrections: str
    """The products that come before 00, in order."""


_TRITON: dict[TritonPrecision, _Precision] = {
    "tf32x3": _Precision("tf32", (RA, RZ), "10 01"),
    "bf16x3": _Precision("bf16", (RN, RN), "10 01"),
    "bf16x6": _Precision("bf16", (RN, RN, RN), "11 20 02 10 01"),
}
_XLA: dict[XlaPrecision, _Precision] = {
    "tf32x3": _Precision("tf32", (RZ, RZ), "10 01"),
    "bf16x3": _Precision("bf16", (RZ, RN), "10 01"),
    "bf16x6": _Precision("bf16", (RZ, RZ, RN), "11 02 20 01 10"),
    "bf16x9": _Precision("bf16", (RZ, RZ, RN), "22 21 12 11 02 20 01 10"),
}


def _cost(settings: Settings) -> Cost:
    word_format, _, products = settings["precision"].partition("x")
    return Cost(word_format, int(products))


@described(
    Facts(
        "Triton",
        Standing.TO_THE_BIT,
        _cost,
        is_entrywise=True,
        checks={"precision": one_of(TritonPrecision), "block_k": depth()},
        variants=[{"precision": "bf16x3"}, {"precision": "bf16x6"}],
    )
)
def triton(
    a: ArrayLike,
    b: ArrayLike,
    *,
    precision: TritonPrecision = "tf32x3",
    block_k: int = 32,
    engine: EngineLike = "a100",
) -> FP32Array:
    """Multiply as a Triton kernel does with ``tl.dot``, to the bit.

    For each block of k, the engine accumulates all the products of words from zero, ending with
    that of the two high words. The blocks' results are added in FP32.

    Parameters
    ----------
    a, b : array_like
        Real arrays with shapes as for `numpy.matmul`. They are rounded to FP32.
    precision : {"tf32x3", "bf16x3", "bf16x6"}, default "tf32x3"
        Triton's ``input_precision``: the format of the words, and the number of their products.
    block_k : int, default 32
        The depth of the kernel's blocks, at least 1.
    engine : str or Engine, default "a100"
        The matrix engine, as for `sgemmcube.mma`. It must support the format of the words.

    Returns
    -------
    ndarray of float32
        The product. Where a row of `a` or column of `b` holds inf or NaN, an entry is what the high
        words alone give: IEEE's answer, unless a high word underflows to zero.

    Raises
    ------
    RangeError
        If a finite entry is so near FP32's largest number that its high word rounds up to inf.

    Warns
    -----
    RangeWarning
        If a non-zero row of `a` or column of `b` lies wholly below 2**-115 under "tf32x3", 2**-118
        under "bf16x3", or 2**-110 under "bf16x6".

    References
    ----------
    .. [1] Triton, ``F32DotTC.cpp``. https://github.com/triton-lang/triton

    Examples
    --------
    >>> from sgemmcube import methods
    >>> for precision in ("bf16x3", "bf16x6"):
    ...     print(methods.triton([1 / 3], [3], precision=precision))
    0.9999962
    1.0
    """
    word_format, roundings, corrections = _TRITON[precision]

    def product_of_block(words: Words) -> FP32Array:
        return words.mma("00", _zero_nans(words.mma(corrections)))

    with read_factors(a, b) as factors:
        words = split(factors, engine, word_format, roundings)
        c = words.mma(f"{corrections} 00", chunk=block_k, drain=block_k)
        if np.isnan(c).any():  # Triton zeroes NaNs before 00, which a single mma cannot do
            c = words.sum_over(block_k, product_of_block)
        return factors.result(c, keep_infinities=True)


@described(
    Facts(
        "XLA",
        Standing.TO_THE_BIT,
        _cost,
        is_entrywise=True,
        checks={"precision": one_of(XlaPrecision)},
        variants=[{"precision": name} for name in ("tf32x3", "bf16x3", "bf16x9")],
    )
)
def xla(
    a: ArrayLike, b: ArrayLike, *, precision: XlaPrecision = "bf16x6", engine: EngineLike = "a100"
) -> FP32Array:
    """Multiply as XLA's dot algorithms do, to the bit where the GPU's own GEMM does not split k.

    Each product of words runs over all of k inside the engine. The products are then added in FP32,
    ending with that of the two high words.

    Parameters
    ----------
    a, b : array_like
        Real arrays with shapes as for `numpy.matmul`. They are rounded to FP32.
    precision : {"tf32x3", "bf16x3", "bf16x6", "bf16x9"}, default "bf16x6"
        The format of the words, and the number of their products. JAX calls these
        ``TF32_TF32_F32_X3``, and ``BF16_BF16_F32_X3``, ``_X6`` and ``_X9``.
    engine : str or Engine, default "a100"
        The matrix engine, as for `sgemmcube.mma`. It must support the format of the words.

    Returns
    -------
    ndarray of float32
        The product. Where a row of `a` or column of `b` holds inf or NaN, an entry is what the high
        words alone give: IEEE's answer, unless a high word underflows to zero.

    Raises
    ------
    RangeError
        If a finite entry is too large for FP32. No word overflows, since the high one is truncated.

    Warns
    -----
    RangeWarning
        If a non-zero row of `a` or column of `b` lies wholly below 2**-115 under "tf32x3", 2**-118
        under "bf16x3", or else 2**-110.

    References
    ----------
    .. [1] XLA, ``dot_algorithm_rewriter.cc``. https://github.com/openxla/xla

    Examples
    --------
    >>> from sgemmcube import methods
    >>> for precision in ("bf16x3", "bf16x6"):
    ...     print(methods.xla([1 / 3], [3], precision=precision))
    1.0000076
    1.0
    """
    word_format, roundings, corrections = _XLA[precision]
    with read_factors(a, b) as factors:
        words = split(factors, engine, word_format, roundings)
        c = _zero_nans(np.asarray(sum(map(words.mma, corrections.split())))) + words.mma("00")
        return factors.result(c, keep_infinities=True)


def _zero_nans(corrections: FP32Array) -> FP32Array:
    """Zero the NaNs that come from the low word of inf, and would hide the inf of product 00."""
    corrections[np.isnan(corrections)] = 0
    return corrections
