"""The first methods, which leave the low word unscaled and every sum to the engine."""

from numpy.typing import ArrayLike

from sgemmcube._arithmetic import EngineLike, require_choice, require_integer
from sgemmcube._core.operands import FP32Array

from ._factors import reading
from ._split import RN, RZ, split

_STRETCH = 16
_MARKIDIS = {2: "10 00", 4: "11 10 01 00"}


def markidis(
    a: ArrayLike,
    b: ArrayLike,
    *,
    products: int = 4,
    rounding: str = "zero",
    engine: EngineLike = "v100",
) -> FP32Array:
    """Multiply by this library's reading of Markidis et al., not by their code.

    The FP16 words are not scaled. Each 16 of k chains its products, 00 last, through one
    accumulator that is never drained.

    Parameters
    ----------
    products
        4 refines both operands. 2 refines A alone, and leaves B a single word.
    rounding
        Of every word: "zero" or "nearest".
    """
    require_choice("rounding", rounding, (RZ, RN))
    if (products := require_integer("products", products)) not in _MARKIDIS:
        raise ValueError(f"products must be 2 or 4, not {products}")
    with reading(a, b) as factors:
        words = split(factors, engine, "fp16", (rounding, rounding), words_of_b=products // 2)
        return factors.result(words.mma(_MARKIDIS[products], stretch=_STRETCH))


def egemm_tc(a: ArrayLike, b: ArrayLike, *, engine: EngineLike = "a100") -> FP32Array:
    """Multiply by this library's reading of Feng et al.'s EGEMM-TC, not by their code.

    The high FP16 word is rounded to nearest, and the unscaled low one is cut: about 21 bits. Each
    16 of k chains 11, 10, 01 and 00 through one accumulator that is never drained.
    """
    with reading(a, b) as factors:
        words = split(factors, engine, "fp16", (RN, RZ))
        return factors.result(words.mma("11 10 01 00", stretch=_STRETCH))
