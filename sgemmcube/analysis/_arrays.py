"""The caller's array-likes as FP64 arrays, in which a product of two FP32 numbers is exact."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sgemmcube._arithmetic import product_shape
from sgemmcube._host.foreign import by_value

Doubles = NDArray[np.float64]
Reals = NDArray[Any]
Mask = NDArray[np.bool_]

_MOST_BINADES = 1900
"""The widest range of a row and a column together whose dot, once centred, FP64 safely holds."""


def as_doubles(name: str, value: ArrayLike) -> Doubles:
    """Return `value` in FP64, if `as_reals` takes it."""
    return as_reals(name, value).astype(np.float64, copy=False)


def as_reals(name: str, value: ArrayLike) -> Reals:
    """Return `value` in its own type, if it is dense and real and has no masked entries."""
    if type(value) is np.ndarray and value.dtype.kind == "f":
        return value
    if np.ma.is_masked(value):
        raise ValueError(f"{name} has masked entries; fill them first")
    array = np.asarray(by_value(value))
    if not np.can_cast(array.dtype, np.float64, "same_kind"):
        raise TypeError(
            f"{name} must be a dense array of real numbers, "
            f"not {type(value).__name__} of dtype {array.dtype}"
        )
    return array


def as_factors(a: ArrayLike, b: ArrayLike) -> tuple[Doubles, Doubles, tuple[int, ...]]:
    """Return A and B with vectors made matrices, and the shape that `numpy.matmul` gives AB."""
    return as_matrices(as_doubles("a", a), as_doubles("b", b))


def as_matrices(a: Reals, b: Reals) -> tuple[Reals, Reals, tuple[int, ...]]:
    """The same as `as_factors`, of arrays that keep their types."""
    shape = product_shape(a.shape, b.shape)
    return np.atleast_2d(a), b if b.ndim > 1 else b[:, np.newaxis], shape


def holds_fp32(array: Reals) -> bool:
    """Return whether rounding to FP32 would change no entry."""
    if np.can_cast(array.dtype, np.float32):
        return True
    with np.errstate(all="ignore"):
        return np.array_equal(array, array.astype(np.float32), equal_nan=True)


def centred(a: Doubles, b: Doubles) -> tuple[Doubles, Doubles, NDArray[np.intc]]:
    """Shift finite rows of A and columns of B so that no bit of a product leaves FP64's range.

    The third result is the exponent that shifts each entry of their product back.
    """
    row_middles, row_binades = _exponent_ranges(a, axis=-1)
    column_middles, column_binades = _exponent_ranges(b, axis=-2)
    if row_binades + column_binades > _MOST_BINADES:
        raise ValueError(
            f"a row of a ranges over {row_binades} binades and a column of b {column_binades}; "
            f"FP64 cannot hold the products beyond {_MOST_BINADES} in all"
        )
    return np.ldexp(a, -row_middles), np.ldexp(b, -column_middles), row_middles + column_middles


def _exponent_ranges(x: Doubles, axis: int) -> tuple[NDArray[np.intc], int]:
    """The middle exponent of the non-zero entries along `axis`, and the widest range of any."""
    magnitudes = np.abs(x)
    largest = magnitudes.max(axis, keepdims=True, initial=0)
    smallest = magnitudes.min(axis, keepdims=True, initial=np.inf, where=magnitudes > 0)
    _, top = np.frexp(largest)
    _, bottom = np.frexp(np.minimum(smallest, largest))
    return (top + bottom) // 2, int((top - bottom).max(initial=0))
