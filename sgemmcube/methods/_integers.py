"""INT8 words. Their products are exact in any order, so the BLAS computes them, in floats."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sgemmcube._core.operands import FP32Array

from ._factors import Factor, FloatArray, FP64Array

_DEEPEST_IN_FP32 = 2**24 // 128**2


def integer_product(a: NDArray[Any], b: NDArray[Any]) -> FloatArray:
    """Return the exact product of integers from -128 to 128: in FP32, where that holds it."""
    exact_type = np.float32 if a.shape[-1] <= _DEEPEST_IN_FP32 else np.float64
    product: FloatArray = np.matmul(np.asarray(a, exact_type), np.asarray(b, exact_type))
    return product


def shifted(factor: Factor, shift: NDArray[np.intc]) -> FP64Array:
    """Return an operand times 2**shift, in FP64: exactly, unless that underflows."""
    first = np.clip(shift, -1000, 1000)  # FP64 may not hold 2**shift, and `np.ldexp` is slow
    x: FP64Array = factor.finite() * np.ldexp(1.0, first)
    if (first != shift).any():
        x *= np.ldexp(1.0, shift - first)
    return x


def slices_of(
    fraction: FP64Array, bits: int, to_integer: Callable[[FP64Array], FloatArray]
) -> Iterator[FP32Array]:
    """Yield the digits of `fraction` in base 2**bits. Each one is subtracted from it in place."""
    while True:
        fraction *= 2**bits
        digits = to_integer(fraction)
        fraction -= digits
        yield digits.astype(np.float32)


def sum_of_slice_products(of_a: list[FP32Array], of_b: list[FP32Array], bits: int) -> FP64Array:
    """Add the leading products of two fractions' slices in FP64, by rising i + j, then rising i."""
    terms = (
        integer_product(of_a[i], of_b[order - i]) * np.ldexp(1.0, -bits * (order + 2))
        for order in range(len(of_a))
        for i in range(order + 1)
    )
    return np.asarray(sum(terms))
