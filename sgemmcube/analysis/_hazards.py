"""Counting the entries of a product that overflow, underflow or lose accuracy."""

from typing import NamedTuple

import numpy as np

from sgemmcube._arithmetic import Splitting
from sgemmcube.analysis._arrays import Doubles
from sgemmcube.analysis._sharp_bound import loss_criterion

_LARGEST, _SMALLEST = 2.0**127, 2.0**-126
"""The range of |A||B| in which FP32 is sure to hold an entry of C to full accuracy."""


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
    has_small = any(((x > 0) & (x < floor)).any() for x in (a, b))
    if not has_small and a.max(initial=0) * b.max(initial=0) * k <= _LARGEST:
        return Hazards()

    counts = np.zeros(len(Hazards._fields), int)
    for magnitudes, loses_accuracy in criterion.evaluate(a, b):
        found = magnitudes > _LARGEST, (magnitudes > 0) & (magnitudes < _SMALLEST), loses_accuracy
        counts += [np.count_nonzero(entries) for entries in found]
    return Hazards(*counts.tolist())


def _magnitudes(x: Doubles, axis: int) -> Doubles:
    """|x| as FP32 holds it, with zeros all along `axis` wherever an entry is then not finite."""
    with np.errstate(all="ignore"):
        rounded = np.abs(x.astype(np.float32))
    return np.where(np.isfinite(rounded).all(axis, keepdims=True), rounded, 0).astype(np.float64)
