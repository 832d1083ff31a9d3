"""Shapes and exponents."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sgemmcube._arithmetic import product_shape
from sgemmcube._host.foreign import by_value

Array = NDArray[Any]


def as_matrices(a: ArrayLike, b: ArrayLike) -> tuple[Array, Array, tuple[int, ...]]:
    """Return FP32 stacks of matrices, and the shape that `numpy.matmul` gives their product."""
    a, b = np.asarray(by_value(a), np.float32), np.asarray(by_value(b), np.float32)
    shape = np.matmul(np.zeros(a.shape, bool), np.zeros(b.shape, bool)).shape
    return np.atleast_2d(a), b if b.ndim > 1 else b[:, np.newaxis], shape


def zeros(a: Array, b: Array) -> Array:
    return np.zeros(product_shape(a.shape, b.shape), np.float32)


def exponent(x: Array, lowest: int) -> Array:
    """Return floor(log2|x|), but no less than `lowest`."""
    return np.asarray(np.where(x == 0, lowest, np.maximum(np.frexp(x)[1] - 1, lowest)))
