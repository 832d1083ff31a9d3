"""Multiplication and division of single entries, with the same bits on every machine.

NumPy's own complex operations fuse a multiplication and an addition on some CPUs and not on
others, so the parts are handled one by one here.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

Matrix = NDArray[Any]
"""Real or complex, in FP32 or FP64."""


def multiply(x: Matrix, y: Matrix) -> Matrix:
    """Return x * y, broadcast. Each real multiplication and addition is rounded on its own."""
    if x.dtype.kind != "c":
        return np.asarray(x * y)
    result = np.empty(np.broadcast_shapes(x.shape, y.shape), x.dtype)
    result.real = x.real * y.real - x.imag * y.imag
    result.imag = x.real * y.imag + x.imag * y.real
    return result


def scale(x: Matrix, factor: complex) -> None:
    """Multiply `x` in place. A real factor scales each part alone, so that inf * 0 cannot arise."""
    if factor == 1:
        return
    if factor.imag:
        x[...] = multiply(x, np.asarray(factor, x.dtype))
        return
    for part in (x.real, x.imag) if x.dtype.kind == "c" else (x,):
        part *= factor.real


def divide(x: Matrix, divisor: np.inexact) -> None:
    """Divide `x` in place. A complex quotient is found in FP64."""
    if x.dtype.kind != "c":
        x /= divisor
        return
    p, q = x.real.astype(np.float64), x.imag.astype(np.float64)
    # The divisor is brought near 1 by a power of two, so that its squares stay in range.
    _, exponent = math.frexp(max(abs(divisor.real), abs(divisor.imag)))
    r, s = math.ldexp(divisor.real, -exponent), math.ldexp(divisor.imag, -exponent)
    x.real = np.ldexp((p * r + q * s) / (r * r + s * s), -exponent)
    x.imag = np.ldexp((q * r - p * s) / (r * r + s * s), -exponent)
