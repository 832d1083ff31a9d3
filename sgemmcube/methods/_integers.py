"""Products of INT8 words. They are exact in any order, so every route to them gives the same bits.

`sgemmcube/_kernels/int8/__init__.py` says what a line, a plane and a term are.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sgemmcube._arithmetic import pieces, round_up
from sgemmcube._core import runtime
from sgemmcube._core.scheduling.dispatch import over_stack
from sgemmcube._core.scheduling.threads import default_threads, startable_threads
from sgemmcube._kernels.constants import CACHE_LINE

from ._factors import Factor, Factors, FloatArray, FloatType, FP64Array
from ._terms import Reduction, Terms

Shifts = NDArray[np.intc]
"""The exponent of a power of two for each line or matrix, with the axes of its operand."""

Planes = NDArray[np.int8]
"""An operand's stack, then its planes, then the words of a plane as pack.pxi lays them out."""

_DEEPEST_IN_FP32 = 2**24 // 128**2
_WORDS_PER_THREAD = 2**17
_MULTIPLY_ADDS_PER_THREAD = 2**23


class PackingTarget(NamedTuple):
    """What to pack, and where: see pack.pxi."""

    lines: FP64Array
    shifts: Shifts
    planes: Planes
    width: int
    bias: int
    threads: int


class Int8Product:
    """Splits two factors into planes of INT8 words, and multiplies those.

    On x86 the microkernel multiplies them. Elsewhere the BLAS does, in floats that hold the sums
    exactly; and also for many entries in few lines, whose panels would be mostly padding.
    """

    def __init__(self, factors: Factors, *, packed: bool = True) -> None:
        self._kernel, self._factors = runtime.int8_kernel(), factors
        m, k, n = factors.m, factors.k, factors.n
        self._depth = round_up(k, self._kernel.WORDS_PER_STEP)
        self._shape = (*factors.stack, m, n)
        mostly_padding = m + n < 10 and math.prod(factors.stack) * k > 2048
        self._tile = self._kernel.TILE if packed and not mostly_padding else None

    def ceilings(self, factor: Factor, shifts: Shifts) -> Planes:
        """Return one plane: the shifted magnitudes, rounded up. They must be at most 127."""
        target = self._target(factor, shifts, 1)
        self._kernel.pack_ceilings(target)
        return target.planes

    def slices(
        self, factor: Factor, shifts: Shifts, count: int, bits: int, *, to_nearest: bool = False
    ) -> Planes:
        """Return the leading digits in base 2**bits of the shifted entries. Each must fit INT8."""
        target = self._target(factor, shifts, count)
        self._kernel.pack_slices(target, bits, to_nearest)
        return target.planes

    def residues(self, factor: Factor, shifts: Shifts, moduli: tuple[int, ...]) -> Planes:
        """Return the residues of the shifted entries' integer parts, which are below 2**84."""
        target = self._target(factor, shifts, len(moduli))
        self._kernel.pack_residues(target, np.array(moduli, np.float64))
        return target.planes

    def as_matrices(self, factor: Factor, planes: Planes) -> NDArray[np.int8]:
        """View planes that are not `packed` as matrices like the factor's, along a first axis."""
        count = self._factors.m if factor is self._factors.a else self._factors.n
        lines = planes.reshape(*planes.shape[:-1], count, self._depth)[..., : self._factors.k]
        return np.moveaxis(lines, -3, 0).swapaxes(factor.k_axis, -1)

    def multiply(
        self, a: Planes, b: Planes, terms: Terms, reduction: Reduction | None = None
    ) -> FP64Array:
        """Combine the terms: by their weights, or with a reduction, from their residues."""
        if not (a.size and b.size):
            return np.zeros(self._shape)
        if self._tile is None:
            return self._multiply_by_blas(a, b, terms, reduction)
        c = np.empty(self._shape)
        a, b = over_stack(a, c.shape[:-2]), over_stack(b, c.shape[:-2])
        threads = _threads(c.size * self._depth * len(terms) // _MULTIPLY_ADDS_PER_THREAD)
        side = _block_side(c.shape, self._depth, threads)
        self._kernel.multiply(a, b, c, terms, reduction, side, threads, self._kernel.HAS_VNNI)
        return c

    def _target(self, factor: Factor, shifts: Shifts, count: int) -> PackingTarget:
        is_a = factor is self._factors.a
        width = 1 if self._tile is None else self._tile[0 if is_a else 1]
        bias = self._kernel.BIAS_OF_A if self._tile and is_a else 0
        lines = np.asarray(factor.finite(), np.float64)
        if not is_a:
            lines, shifts = lines.mT, shifts.mT
        if shifts.shape[:-2] != lines.shape[:-2]:  # they depend on the other factor too
            lines, shifts = np.broadcast_arrays(lines, shifts)
        plane_size = round_up(lines.shape[-2], width) * self._depth
        planes = _aligned_bytes((*lines.shape[:-2], count, plane_size))
        threads = _threads(planes.size // _WORDS_PER_THREAD)
        return PackingTarget(lines, shifts, planes, width, bias, threads)

    def _multiply_by_blas(
        self, a: Planes, b: Planes, terms: Terms, reduction: Reduction | None
    ) -> FP64Array:
        factors = self._factors
        of_a, of_b = self.as_matrices(factors.a, a), self.as_matrices(factors.b, b)
        dtype = _exact_type(factors.m, factors.k, factors.n)
        if factors.k * factors.n <= 1024:  # OpenBLAS is slower on a small B if it is transposed
            of_a, of_b = of_a.astype(dtype, order="C"), of_b.astype(dtype, order="C")
        elif len(terms) > len(of_a):  # so that no plane is converted twice
            of_a, of_b = of_a.astype(dtype), of_b.astype(dtype)
        sums, low_sums = np.zeros(self._shape), np.zeros(self._shape)
        for index, (i, j, *_) in enumerate(terms.tolist()):
            product = np.ascontiguousarray(integer_product(of_a[i], of_b[j]))
            self._kernel.add_product(terms, index, product, sums, low_sums)
        if reduction:
            self._kernel.reduce(reduction, sums, low_sums)
        return sums


def integer_product(a: NDArray[Any], b: NDArray[Any]) -> FloatArray:
    """Return the exact product of integers from -128 to 128, by the BLAS."""
    (m, k), n = a.shape[-2:], b.shape[-1]
    dtype = _exact_type(m, k, n)
    a, b = np.asarray(a, dtype), np.asarray(b, dtype)
    if k <= _DEEPEST_IN_FP32 or dtype is np.float64:
        product: FloatArray = np.matmul(a, b)
        return product
    first, *others = (slice(i, i + _DEEPEST_IN_FP32) for i in range(0, k, _DEEPEST_IN_FP32))
    total: FP64Array = np.matmul(a[..., first], b[..., first, :]).astype(np.float64)
    for piece in others:
        total += np.matmul(a[..., piece], b[..., piece, :])
    return total


def _exact_type(m: int, k: int, n: int) -> FloatType:
    """Past the depth that FP32 holds, it takes k in pieces, unless those would be small."""
    return np.float32 if k <= _DEEPEST_IN_FP32 or m + n >= 64 else np.float64


def _block_side(shape: tuple[int, ...], depth: int, threads: int) -> int:
    """Deep products need large blocks to reuse their words; shallow ones, sums in a near cache."""
    *stack, m, n = shape
    side = 32 if depth <= 64 else 64 if depth <= 256 else 128
    while side > 32 and math.prod(stack) * pieces(m, side) * pieces(n, side) < 4 * (threads - 1):
        side //= 2
    return side


def _threads(worthwhile: int) -> int:
    return startable_threads(min(worthwhile, default_threads())) if worthwhile > 1 else 1


def _aligned_bytes(shape: tuple[int, ...]) -> NDArray[np.int8]:
    size = math.prod(shape)
    memory = np.empty(size + CACHE_LINE, np.int8)
    start = -memory.ctypes.data % CACHE_LINE
    return memory[start : start + size].reshape(shape)
