"""The ways to sum up a product's error in one number."""

from collections.abc import Callable
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from sgemmcube import analysis
from sgemmcube.study.inputs import Matrix
from sgemmcube.study.methods import Product

Measure = Literal["error", "componentwise_error", "entrywise_error"]
Doubles = NDArray[np.float64]

_SLAB = 512


def measuring(measure: Measure, a: Matrix, b: Matrix) -> Callable[[Product], float]:
    """Return the measure of a product of `a` and `b`, or of a leading corner of one.

    The true product costs more than any method's, so all of them share it.
    """
    if measure == "error":
        fp64 = _fp64_product(a, b)
        return lambda c: analysis.relative_error(c, _under(c, fp64))
    exact = analysis.exact_product(a, b)
    if measure == "entrywise_error":
        return lambda c: analysis.entrywise_error(c, _under(c, exact))
    magnitudes = _fp64_product(np.abs(a), np.abs(b))
    return lambda c: float(np.max(np.abs(_under(c, exact) - c) / _under(c, magnitudes)))


def _under(corner: Product, whole: Doubles) -> Doubles:
    rows, columns = corner.shape
    return whole[:rows, :columns]


def _fp64_product(a: Matrix, b: Matrix) -> Doubles:
    """Widen a slab at a time: FP64 copies of deep operands cost more than their product."""
    exact = np.zeros((a.shape[0], b.shape[1]))
    for start in range(0, len(b), _SLAB):
        slab = slice(start, start + _SLAB)
        exact += a[:, slab].astype(np.float64) @ b[slab].astype(np.float64)
    return exact
