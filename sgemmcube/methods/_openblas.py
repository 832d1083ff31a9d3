"""OpenBLAS's SGEMM, with the bits of a given CPU's kernel on any machine."""

from typing import Literal

from numpy.typing import ArrayLike

from sgemmcube._arithmetic import pieces, round_up
from sgemmcube._core.mma import mma
from sgemmcube._core.operands import FP32Array
from sgemmcube._core.policies.narrowing import read_in_range

from ._factors import default_arithmetic
from ._facts import Facts, Standing, described, one_of

OpenBLASKernel = Literal["tsv110", "armv8", "skylakex"]

BLOCK_DEPTHS: dict[OpenBLASKernel, int] = {"tsv110": 1024, "armv8": 352, "skylakex": 448}
"""Each kernel's SGEMM_DEFAULT_Q, from OpenBLAS's param.h."""


def block_lengths(k: int, depth: int, unit: int = 16, *, threaded: bool = False) -> list[int]:
    """Return the blocks along k in which OpenBLAS sums, given its kernel's greatest `depth`.

    It avoids a short last block by halving what is left, once that is under two whole blocks. On
    one thread it rounds the half up to a multiple of `unit`.
    """
    whole = max(k // depth - 1, 0)
    rest = k - whole * depth
    if rest <= depth:
        return [depth] * whole + ([rest] if rest else [])
    half = pieces(rest, 2) if threaded else round_up(rest // 2, unit)
    return [depth] * whole + [half, rest - half]


@described(
    Facts(
        "OpenBLAS",
        Standing.TO_THE_BIT,
        is_entrywise=True,
        checks={"kernel": one_of(OpenBLASKernel)},
        variants=[{"kernel": "armv8"}, {"kernel": "skylakex"}],
    )
)
def openblas_sgemm(a: ArrayLike, b: ArrayLike, *, kernel: OpenBLASKernel = "tsv110") -> FP32Array:
    """Multiply in FP32 as OpenBLAS's SGEMM does on one thread of a given CPU.

    Each entry is a chain of fused multiply-adds over a block of k, and the blocks are added in
    order. Longer blocks give a larger error, so the kernel decides how accurate "SGEMM" is.

    Parameters
    ----------
    a, b : array_like
        Real arrays with shapes as for `numpy.matmul`. They are rounded to FP32.
    kernel : {"tsv110", "armv8", "skylakex"}, default "tsv110"
        "tsv110" is that of the Kunpeng 920, the paper's host, with blocks of up to 1024. "armv8" is
        the generic one for Arm, with 352. "skylakex" is that of x86 with AVX-512, with 448.

    Returns
    -------
    ndarray of float32
        The product. Inf and NaN follow IEEE's rules.

    Raises
    ------
    RangeError
        If a finite entry is too large for FP32, or so small that rounding it spoils the product.

    Notes
    -----
    These are the bits of OpenBLAS's blocked SGEMM, for every shape. The library itself sums in
    other orders for vectors, on several threads, and for small products on "skylakex".

    Examples
    --------
    >>> import numpy as np
    >>> from sgemmcube import analysis, methods
    >>> a, b = np.random.default_rng(0).uniform(-1, 1, (2, 128, 2816)).astype(np.float32)
    >>> for kernel in ("tsv110", "armv8"):
    ...     c = methods.openblas_sgemm(a, b.T, kernel=kernel)
    ...     print(kernel, f"{analysis.relative_error(c, a.astype(float) @ b.T):.1e}")
    tsv110 5.5e-07
    armv8 3.4e-07
    """
    with default_arithmetic():
        operands = read_in_range(a, b)
    left, right = operands.given_a, operands.given_b
    blocks = block_lengths(left.shape[-1], BLOCK_DEPTHS[kernel])
    return mma(left, right, engine="sequential", word_format="fp32", drain=blocks)
