"""Multiplication and division of single entries, with the same bits on every machine.

NumPy's own complex operations fuse a multiplication and an addition on some CPUs and not on
others, so the parts are handled one by one here.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Matrix = NDArray[Any]
"""Of float32 or complex64."""


def multiply(x: Matrix, y: Matrix) -> Matrix:
    """Return x * y, broadcast. Each real multiplication and addition is rounded to FP32."""
    if x.dtype.kind != "c":
        return np.asarray(x * y)
    result = np.empty(np.broadcast_shapes(x.shape, y.shape), np.complex64)
    result.real = x.real * y.real - x.imag * y.imag
    result.imag = x.real * y.imag + x.imag * y.real
    return result


def scale(x: Matrix, factor: complex) -> None:
    """Multiply `x` in place. A real factor scales each part alone, so that inf * 0 cannot arise."""
    if factor == 1:
        return
    if factor.imag:
        x[...] = multiply(x, np.asarray(factor, np.complex64))
        return
    for part in (x.real, x.imag) if x.dtype.kind == "c" else (x,):
        part *= factor.real


def divide(x: Matrix, divisor: np.inexact) -> None:
    """Divide `x` in place. A complex quotient is found in FP64, where no square can overflow."""
    if x.dtype.kind != "c":
        x /= divisor
        return
    p, q = x.real.astype(np.float64), x.imag.astype(np.float64)
    r, s = float(divisor.real), float(divisor.imag)
    x.real, x.imag = (p * r + q * s) / (r * r + s * s), (q * r - p * s) / (r * r + s * s)
