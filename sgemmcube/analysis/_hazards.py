"""What the magnitudes of two operands do to the entries of their product."""

import math
from typing import NamedTuple

import numpy as np

from sgemmcube._arithmetic import FP16, Splitting, product_shape
from sgemmcube.analysis._arrays import Doubles, Mask
from sgemmcube.analysis._bounds import U16

HARMLESS_LOSS = 2.0**-20
"""The share of |A||B| that the entries below the window may cost."""

_LARGEST, _SMALLEST = 2.0**127, 2.0**-126
"""The range of |A||B| in which FP32 is sure to hold an entry of C to full accuracy."""

_SUBNORMAL_ERROR = 2.0**FP16.min_exponent * U16
_ENTRIES_AT_ONCE = 2**20


class Hazards(NamedTuple):
    """Counts of the product's entries."""

    product_overflows: int = 0
    product_underflows: int = 0
    product_harmed: int = 0


def count_hazards(a: Doubles, b: Doubles, scale_exponent: int) -> Hazards:
    """Count over the entries whose row and column are finite once rounded to FP32."""
    a, b = _magnitudes(a, axis=-1), _magnitudes(b, axis=-2)
    floor = Splitting(scale_exponent=scale_exponent).window.floor
    small = ((a > 0) & (a < floor)), ((b > 0) & (b < floor))
    # Only these values of k have a small entry on either side.
    inner = np.flatnonzero(_anywhere(small[0]) | _anywhere(small[1].mT))
    if not inner.size and a.max(initial=0) * b.max(initial=0) * a.shape[-1] <= _LARGEST:
        return Hazards()

    of_b = _Parts.of(b[..., inner, :], small[1][..., inner, :], scale_exponent)
    row_size = math.prod(product_shape(a[..., :1, :].shape, b.shape))
    step = 1 + _ENTRIES_AT_ONCE // max(row_size, 1)
    counts = np.zeros(len(Hazards._fields), int)
    for first in range(0, a.shape[-2], step):
        rows = np.s_[..., first : first + step, :]
        sizes = a[rows] @ b
        of_a = _Parts.of(a[rows][..., inner], small[0][rows][..., inner], scale_exponent)
        harmed = _loss(of_a, of_b) > HARMLESS_LOSS * sizes
        found = sizes > _LARGEST, (sizes > 0) & (sizes < _SMALLEST), harmed
        counts += [np.count_nonzero(entries) for entries in found]
    return Hazards(*counts.tolist())


class _Parts(NamedTuple):
    """Bounds on the parts of x = high + residual, and on what a small x's low word misses."""

    high: Doubles
    residual: Doubles
    small_residual: Doubles
    missed: Doubles

    @classmethod
    def of(cls, x: Doubles, small: Mask, scale_exponent: int) -> "_Parts":
        residual = np.minimum(x, np.maximum(U16 * x, _SUBNORMAL_ERROR))
        most_missed = _SUBNORMAL_ERROR * max(2.0**-scale_exponent, U16 / 2)
        small_residual = np.where(small, residual, 0)
        return cls(x + residual, residual, small_residual, np.minimum(small_residual, most_missed))


def _loss(a: _Parts, b: _Parts) -> Doubles:
    """Bound what the small entries cost: the bits that their words miss, and the dropped product.

    The residual of a subnormal high word is large beside it, so the second part is the greater.
    """
    missed = a.missed @ b.high + a.high @ b.missed
    dropped = a.small_residual @ b.residual + (a.residual - a.small_residual) @ b.small_residual
    return missed + dropped


def _magnitudes(x: Doubles, axis: int) -> Doubles:
    """|x| as FP32 holds it, with zeros for the lines along `axis` that are then not finite."""
    with np.errstate(all="ignore"):
        rounded = np.abs(x.astype(np.float32))
    return np.where(np.isfinite(rounded).all(axis, keepdims=True), rounded, 0).astype(np.float64)


def _anywhere(x: Mask) -> Mask:
    return np.asarray(x.any(axis=tuple(range(x.ndim - 1))))
