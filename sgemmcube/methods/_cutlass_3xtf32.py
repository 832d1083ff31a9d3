"""The FP32 product on TF32 words that NVIDIA's CUTLASS runs on Ampere."""

from numpy.typing import ArrayLike

from sgemmcube._arithmetic import EngineLike
from sgemmcube._core.operands import FP32Array

from ._factors import read_factors
from ._facts import Cost, Facts, Standing, depth, described
from ._split import RA, RZ, split

_CHUNK = 8
_PRODUCTS = "10 01 00"


@described(
    Facts(
        "NVIDIA's CUTLASS",
        Standing.TO_THE_BIT,
        lambda _: Cost("tf32", 3),
        is_entrywise=True,
        checks={"tile_k": depth(_CHUNK)},
    )
)
def cutlass_3xtf32(
    a: ArrayLike, b: ArrayLike, *, tile_k: int = 16, engine: EngineLike = "a100"
) -> FP32Array:
    """Multiply as CUTLASS's 3xTF32 does, to the bit.

    Each entry is split into two TF32 words. For each 8 of k, the engine accumulates three products
    of words. Its accumulator is added to an FP32 sum and cleared once in each tile of k: not at the
    tile's end, but after its first 8. If `tile_k` does not divide k, the partial tile comes first.

    Parameters
    ----------
    a, b : array_like
        Real arrays with shapes as for `numpy.matmul`. They are rounded to FP32.
    tile_k : int, default 16
        The depth of a thread block's tile, a positive multiple of 8. CUTLASS itself compiles only
        multiples of 16.
    engine : str or Engine, default "a100"
        The matrix engine, as for `sgemmcube.mma`. It must support TF32.

    Returns
    -------
    ndarray of float32
        The product. An entry is NaN if its row of `a` or column of `b` holds inf or NaN.

    Raises
    ------
    RangeError
        If a finite entry is too large for FP32. No word overflows, since the high one is truncated.

    Warns
    -----
    RangeWarning
        If a non-zero row of `a` or column of `b` lies wholly below 2**-115.

    References
    ----------
    .. [1] CUTLASS, ``mma_tensor_op_fast_f32.h`` and ``mma_multistage.h``.
       https://github.com/NVIDIA/cutlass

    Examples
    --------
    >>> from sgemmcube import methods
    >>> print(methods.cutlass_3xtf32([1e20, 2e20], [3e-20, 4e-20]))
    10.999998
    """
    with read_factors(a, b) as factors:
        words = split(factors, engine, "tf32", (RZ, RA))
        # The partial tile, if there is one, comes first. It is padded with zeros at its end.
        second_tile = factors.k % tile_k or tile_k
        first, rest = words.between(0, second_tile), words.between(second_tile)
        c = first.between(0, _CHUNK).mma(_PRODUCTS)
        t = first.between(_CHUNK).mma(_PRODUCTS, chunk=_CHUNK)
        c += rest.between(0, _CHUNK).mma(_PRODUCTS, t)
        c = rest.between(_CHUNK).mma(_PRODUCTS, c, chunk=_CHUNK, drain=tile_k)
        return factors.result(c)
