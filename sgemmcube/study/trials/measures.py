"""The error measures, each of which reduces a product's error to one number."""

from collections.abc import Callable
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from sgemmcube import analysis
from sgemmcube.study.trials.inputs import Matrix
from sgemmcube.study.trials.methods import Product

Measure = Literal["error", "componentwise_error", "entrywise_error"]
Doubles = NDArray[np.float64]

_K_CHUNK = 512


def error_function(measure: Measure, a: Matrix, b: Matrix) -> Callable[[Product], float]:
    """Return a function that measures the error of a computed AB, or of its top left corner.

    The reference product costs more than any method's, so it is computed once, here.
    """
    if measure == "error":
        fp64 = _fp64_product(a, b)
        return lambda c: analysis.relative_error(c, _corner(c, fp64))
    exact = analysis.exact_product(a, b)
    if measure == "entrywise_error":
        return lambda c: analysis.entrywise_error(c, _corner(c, exact))
    magnitudes = _fp64_product(np.abs(a), np.abs(b))
    return lambda c: float(np.max(np.abs(_corner(c, exact) - c) / _corner(c, magnitudes)))


def _corner(c: Product, whole: Doubles) -> Doubles:
    rows, columns = c.shape
    return whole[:rows, :columns]


def _fp64_product(a: Matrix, b: Matrix) -> Doubles:
    """Convert a chunk of k at a time: at large k, whole FP64 copies cost more than the product."""
    exact = np.zeros((a.shape[0], b.shape[1]))
    for start in range(0, len(b), _K_CHUNK):
        chunk = slice(start, start + _K_CHUNK)
        exact += a[:, chunk].astype(np.float64) @ b[chunk].astype(np.float64)
    return exact
