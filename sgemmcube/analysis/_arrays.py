"""The caller's array-likes as FP64 arrays, in which a product of two FP32 numbers is exact."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sgemmcube._arithmetic import product_shape

Doubles = NDArray[np.float64]


def as_doubles(name: str, value: ArrayLike) -> Doubles:
    """Return `value` in FP64, if it is dense and real and has no masked entries."""
    if np.ma.is_masked(value):
        raise ValueError(f"{name} has masked entries; fill them first")
    array = np.asarray(value)
    if not np.can_cast(array.dtype, np.float64, "same_kind"):
        raise TypeError(
            f"{name} must be a dense array of real numbers, "
            f"not {type(value).__name__} of dtype {array.dtype}"
        )
    return array.astype(np.float64, copy=False)


def as_factors(a: ArrayLike, b: ArrayLike) -> tuple[Doubles, Doubles, tuple[int, ...]]:
    """Return A and B with vectors made matrices, and the shape that `numpy.matmul` gives AB."""
    a, b = as_doubles("a", a), as_doubles("b", b)
    shape = product_shape(a.shape, b.shape)
    return np.atleast_2d(a), b if b.ndim > 1 else b[:, np.newaxis], shape
