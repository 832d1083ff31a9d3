"""Ootomo and Yokota's method, and cuMpSGEMM's automatic choice among its forms."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sgemmcube._arithmetic import EngineLike, require_choice, require_count
from sgemmcube._core.operands import FP32Array

from ._factors import Factor, Factors, exponent, reading
from ._split import RA, RN, split
from ._words import Words

# The rounding of both words, the residual's scale exponent, and the depth of one instruction.
_FORMS = {"fp16": (RN, 11, 16), "tf32": (RA, 0, 8)}


def ootomo_yokota(
    a: ArrayLike,
    b: ArrayLike,
    *,
    word_format: str = "fp16",
    split_k: int | None = None,
    engine: EngineLike = "a100",
) -> FP32Array:
    """Multiply as Ootomo and Yokota's wmma_extension does, to the bit. Three products.

    00 leaves the engine after every instruction, to be summed to nearest. Only the corrections,
    10 and 01, stay in the truncating accumulator.

    Parameters
    ----------
    word_format
        "fp16", with the residual scaled by 2048, or "tf32", which spans FP32's exponents.
    split_k
        Start afresh every so many k, and add the results in rising order.
    """
    rounding, scale_exponent, stretch = _FORMS[require_choice("word_format", word_format, _FORMS)]
    split_k = require_count("split_k", split_k)

    def corrected(words: Words) -> FP32Array:
        c = words.mma("00", drain=stretch)
        d = words.mma("10 01", stretch=stretch)
        return c + d / np.float32(2**scale_exponent)

    with reading(a, b) as factors:
        words = split(factors, engine, word_format, (rounding, rounding), scale_exponent)
        return factors.result(words.sum_over(split_k, corrected) if split_k else corrected(words))


class Choice(NamedTuple):
    """The options for `ootomo_yokota`, and the powers of two by which A and B are first scaled."""

    word_format: str
    split_k: int | None
    shift_a: int
    shift_b: int


def cumpsgemm(a: ArrayLike, b: ArrayLike, *, engine: EngineLike = "a100") -> FP32Array:
    """Multiply as cuMpSGEMM's automatic mode does: `ootomo_yokota` as `cumpsgemm_choice` says.

    The GPU adds the parts of a split k in an order that it does not promise; here they rise.
    """
    with reading(a, b) as factors:
        word_format, split_k, shift_a, shift_b = _choose(factors)
        a, b = np.ldexp(factors.a.given, shift_a), np.ldexp(factors.b.given, shift_b)
        c = ootomo_yokota(a, b, word_format=word_format, split_k=split_k, engine=engine)
        return np.ldexp(c, -shift_a - shift_b)


def cumpsgemm_choice(a: ArrayLike, b: ArrayLike) -> Choice:
    """Return the `word_format`, `split_k`, `shift_a` and `shift_b` that `cumpsgemm` would take.

    It takes FP16 if no entry would underflow, if need be after a shift; otherwise TF32. One zero
    is enough to force TF32, and overflow is not looked for. A stack gets a single choice.
    """
    with reading(a, b) as factors:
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
