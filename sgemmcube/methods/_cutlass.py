"""The fast FP32 product of NVIDIA's CUTLASS."""

from numpy.typing import ArrayLike

from sgemmcube._arithmetic import EngineLike
from sgemmcube._core.operands import FP32Array

from ._factors import reading, require_depth
from ._split import RA, RZ, split

_STRETCH = 8


def cutlass_3xtf32(
    a: ArrayLike, b: ArrayLike, *, tile_k: int = 16, engine: EngineLike = "a100"
) -> FP32Array:
    """Multiply as CUTLASS's 3xTF32 does, to the bit. Three products.

    Each 8 of k chains 10, 01 and 00. The accumulator is drained once for each tile of `tile_k`, a
    multiple of 8: not at the tile's end, but after its first 8.
    """
    tile_k = require_depth("tile_k", tile_k, _STRETCH)
    with reading(a, b) as factors:
        words = split(factors, engine, "tf32", (RZ, RA))
        c = words.between(0, _STRETCH).mma("10 01 00")
        c = words.between(_STRETCH).mma("10 01 00", c, stretch=_STRETCH, drain=tile_k)
        return factors.result(c)
