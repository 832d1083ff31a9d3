"""The products that Triton and XLA compile a matrix multiplication to."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sgemmcube._arithmetic import EngineLike, require_choice
from sgemmcube._core.operands import FP32Array

from ._factors import reading, require_depth
from ._split import RA, RN, RZ, split
from ._words import Words


class _Precision(NamedTuple):
    word_format: str
    roundings: tuple[str, ...]
    corrections: str
    """The products that come before 00, in order."""


_TRITON = {
    "tf32x3": _Precision("tf32", (RA, RZ), "10 01"),
    "bf16x3": _Precision("bf16", (RN, RN), "10 01"),
    "bf16x6": _Precision("bf16", (RN, RN, RN), "11 20 02 10 01"),
}
_XLA = {
    "tf32x3": _Precision("tf32", (RZ, RZ), "10 01"),
    "bf16x3": _Precision("bf16", (RZ, RN), "10 01"),
    "bf16x6": _Precision("bf16", (RZ, RZ, RN), "11 02 20 01 10"),
    "bf16x9": _Precision("bf16", (RZ, RZ, RN), "22 21 12 11 02 20 01 10"),
}


def triton(
    a: ArrayLike,
    b: ArrayLike,
    *,
    precision: str = "tf32x3",
    block_k: int = 32,
    engine: EngineLike = "a100",
) -> FP32Array:
    """Multiply as a Triton kernel does with `tl.dot`, to the bit.

    Each block of k chains its products from zero, 00 last, and the blocks are summed to nearest.

    Parameters
    ----------
    precision
        Triton's `input_precision`: "tf32x3", "bf16x3" or "bf16x6".
    block_k
        The depth of the kernel's blocks.
    """
    word_format, roundings, corrections = _TRITON[require_choice("precision", precision, _TRITON)]
    block_k = require_depth("block_k", block_k)

    def block(words: Words) -> FP32Array:
        return words.mma("00", _zero_nans(words.mma(corrections)))

    with reading(a, b) as factors:
        words = split(factors, engine, word_format, roundings)
        c = words.mma(f"{corrections} 00", stretch=block_k, drain=block_k)
        if np.isnan(c).any():  # only then does it matter that the chain is broken before 00
            c = words.sum_over(block_k, block)
        return factors.result(c, keep_infinities=True)


def xla(
    a: ArrayLike, b: ArrayLike, *, precision: str = "bf16x6", engine: EngineLike = "a100"
) -> FP32Array:
    """Multiply as XLA's dot algorithms do, to the bit, where the GPU's GEMM does not split k.

    Each product runs over all of k in the engine, and they are summed to nearest, 00 last.

    Parameters
    ----------
    precision
        "tf32x3", "bf16x3", "bf16x6" or "bf16x9". JAX calls the third `BF16_BF16_F32_X6`.
    """
    word_format, roundings, corrections = _XLA[require_choice("precision", precision, _XLA)]
    with reading(a, b) as factors:
        words = split(factors, engine, word_format, roundings)
        c = _zero_nans(np.asarray(sum(map(words.mma, corrections.split())))) + words.mma("00")
        return factors.result(c, keep_infinities=True)


def _zero_nans(corrections: FP32Array) -> FP32Array:
    """The low word of inf is NaN, which would hide the inf that 00 gives."""
    corrections[np.isnan(corrections)] = 0
    return corrections
