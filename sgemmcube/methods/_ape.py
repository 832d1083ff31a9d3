"""APE, of Ma et al., and its automatic choice of words."""

import numpy as np
from numpy.typing import ArrayLike

from sgemmcube._arithmetic import FP16, EngineLike, require_choice
from sgemmcube._core.operands import FP32Array

from ._factors import Factors, reading
from ._split import RN, split

_WORD_FORMATS = ("auto", "strict", "fp16", "bf16")
_STRICT_FLOOR = 3.1e-5


def ape(
    a: ArrayLike, b: ArrayLike, *, word_format: str = "auto", engine: EngineLike = "a100"
) -> FP32Array:
    """Multiply as APE does, to the bit.

    Each product runs over all of k in the engine, and they are summed to nearest, 00 first.

    Parameters
    ----------
    word_format
        "fp16": two words, with the residual scaled by 4096, and three products. "bf16": three
        words and six products. "auto" and "strict" choose between them: see `ape_choice`.
    """
    with reading(a, b) as factors:
        if _choose(factors, word_format) == "fp16":
            words = split(factors, engine, "fp16", (RN, RN), scale_exponent=12)
            c = words.mma("00") + words.mma("10") / 4096 + words.mma("01") / 4096
        else:
            words = split(factors, engine, "bf16", (RN, RN, RN))
            c = np.asarray(sum(map(words.mma, ("00", "10", "01", "11", "20", "02"))))
        return factors.result(c)


def ape_choice(a: ArrayLike, b: ArrayLike, *, word_format: str = "auto") -> str:
    """Return the words that `ape` would take: "fp16" or "bf16".

    "auto" takes BF16 if any magnitude is above 65504. "strict" does so too if any is below 3.1e-5,
    zeros included. A stack gets a single choice.
    """
    with reading(a, b) as factors:
        return _choose(factors, word_format)


def _choose(factors: Factors, word_format: str) -> str:
    if require_choice("word_format", word_format, _WORD_FORMATS) in ("fp16", "bf16"):
        return word_format
    floor = _STRICT_FLOOR if word_format == "strict" else 0
    magnitudes = (np.abs(factor.matrices) for factor in factors)
    unfit = any((x > FP16.largest).any() or (x < floor).any() for x in magnitudes)
    return "bf16" if unfit else "fp16"
