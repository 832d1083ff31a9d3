"""A product's error against FP64, and the rule for "as accurate as float32"."""

import math
from typing import NamedTuple

import numpy as np

from sgemmcube._core.conversions import copy_stack
from sgemmcube.analysis._reference import ReferenceProduct

from .magnitudes import Array

UNIT_ROUNDOFF = 2.0**-24

_ONE_BIT = 2
"""Two sound orders of summation in float32 differ by about this factor."""

NEGLIGIBLE_ERROR = 2.0**-22
"""Two FP16 words resolve no more. Where sums are short, float32 may be more than a bit better."""

_FEW_ENTRIES = 32
_NEGLIGIBLE_IN_FEW_ENTRIES = 2.0**-20


def negligible_error(entries: int) -> float:
    """Return the error that passes whatever float32's is: on a few entries, that may be lucky."""
    return _NEGLIGIBLE_IN_FEW_ENTRIES if entries < _FEW_ENTRIES else NEGLIGIBLE_ERROR


def is_as_accurate(error: float, float32_error: float, negligible: float) -> bool:
    """Say whether a relative error is at most twice float32's, or negligible."""
    return error <= max(_ONE_BIT * float32_error, negligible)


class Errors(NamedTuple):
    """Relative to the product in FP64, in the Frobenius norm."""

    emulated: float
    sgemm: float
    negligible: float


class Reference:
    """The product of two arrays in FP64. Make and use it with NumPy's errors ignored."""

    def __init__(self, a: Array, b: Array) -> None:
        self._reference = ReferenceProduct(a, b)
        self.is_finite = self._reference.special is None
        self._a, self._b = a, b

    def error_of(self, c: Array) -> float:
        """Return the relative error of `c`, which is inf if it holds inf or NaN."""
        error = self._reference.relative_error(c)
        return math.inf if math.isnan(error) else error

    def errors(self, c: Array) -> Errors:
        """Measure `c` beside NumPy's SGEMM."""
        sgemm = _contiguous(self._a) @ _contiguous(self._b)
        negligible = negligible_error(c.size)
        if c.size < _FEW_ENTRIES:
            negligible *= self._cancellation()
        return Errors(self.error_of(c), self.error_of(sgemm), negligible)

    def _cancellation(self) -> float:
        """Return how much smaller the result is than sums of its terms with random signs."""
        squares = np.square(self._a, dtype=np.float64) @ np.square(self._b, dtype=np.float64)
        norm = float(np.linalg.norm(self._reference.exact))
        return max(1, math.sqrt(squares.sum()) / norm) if norm else 1


def _contiguous(x: Array) -> Array:
    if x.flags.c_contiguous:
        return x
    copy = np.empty(x.shape, np.float32)
    copy_stack(copy, x)
    return copy
