"""Counting the entries of a product that overflow, underflow or lose accuracy."""

import math
from typing import NamedTuple

import numpy as np

from sgemmcube._arithmetic import Splitting, product_shape
from sgemmcube._arithmetic.underflow import effective_magnitudes
from sgemmcube.analysis._arrays import Doubles, Mask
from sgemmcube.analysis._sharp_bound import loss_criterion

_LARGEST, _SMALLEST = 2.0**127, 2.0**-126
"""The range of |A||B| in which FP32 is sure to hold an entry of C to full accuracy."""

_ENTRIES_AT_ONCE = 2**20


class Hazards(NamedTuple):
    """Counts of the product's entries."""

    product_overflows: int = 0
    product_underflows: int = 0
    product_harmed: int = 0
    """Those that lose accuracy to entries below the window. The name is `advise`'s."""


def count_hazards(a: Doubles, b: Doubles, scale_exponent: int) -> Hazards:
    """Count over the entries whose row and column are finite once rounded to FP32."""
    a, b = _magnitudes(a, axis=-1), _magnitudes(b, axis=-2)
    splitting, k = Splitting(scale_exponent=scale_exponent), a.shape[-1]
    floor, criterion = splitting.window.floor, loss_criterion((splitting, splitting), k)
    small = ((a > 0) & (a < floor)), ((b > 0) & (b < floor))
    # Only these values of k have a small entry on either side.
    inner = np.flatnonzero(_anywhere(small[0]) | _anywhere(small[1].mT))
    if not inner.size and a.max(initial=0) * b.max(initial=0) * k <= _LARGEST:
        return Hazards()

    right = b[..., inner, :]
    effective_right = effective_magnitudes(right, splitting)
    row_size = math.prod(product_shape(a[..., :1, :].shape, b.shape))
    step = 1 + _ENTRIES_AT_ONCE // max(row_size, 1)
    counts = np.zeros(len(Hazards._fields), int)
    for first in range(0, a.shape[-2], step):
        rows = np.s_[..., first : first + step, :]
        magnitudes = a[rows] @ b
        left = a[rows][..., inner]
        extra = effective_magnitudes(left, splitting) @ effective_right - left @ right
        loses_accuracy = criterion.is_exceeded(extra, magnitudes)
        found = magnitudes > _LARGEST, (magnitudes > 0) & (magnitudes < _SMALLEST), loses_accuracy
        counts += [np.count_nonzero(entries) for entries in found]
    return Hazards(*counts.tolist())


def _magnitudes(x: Doubles, axis: int) -> Doubles:
    """|x| as FP32 holds it, with zeros all along `axis` wherever an entry is then not finite."""
    with np.errstate(all="ignore"):
        rounded = np.abs(x.astype(np.float32))
    return np.where(np.isfinite(rounded).all(axis, keepdims=True), rounded, 0).astype(np.float64)


def _anywhere(x: Mask) -> Mask:
    return np.asarray(x.any(axis=tuple(range(x.ndim - 1))))
