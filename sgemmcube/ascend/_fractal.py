"""Matrices as the Cube stores them: in fractals of 16 x 16.

A layout's small letter is the order inside a fractal, and its capital the order of the fractals:
z goes row by row, n column by column.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sgemmcube._arithmetic import FRACTAL, pieces, require_choice, require_integer

# Orders of the last four axes: (row of fractals, row inside, column of fractals, column inside).
_LAYOUTS = {"zZ": (-4, -2, -3, -1), "nZ": (-4, -2, -1, -3), "zN": (-2, -4, -3, -1)}
_ROW_MAJOR = (-4, -3, -2, -1)


def to_fractal(x: ArrayLike, layout: str) -> NDArray[Any]:
    """Return a matrix, or a stack of them, in `layout`, padded with zeros to whole fractals.

    The layouts are "zZ" (L0A), "nZ" (L0B) and "zN" (L1 and L0C; the vendor's FRACTAL_NZ). The
    result is a new C-contiguous array of the same dtype. Four axes replace the matrix's two, the
    last of them 16 x 16, and `.tofile` writes the bytes that a kernel reads.
    """
    order = _LAYOUTS[require_choice("layout", layout, _LAYOUTS)]
    x = _as_numbers(x)
    cut_shape = _cut(x.shape)
    padded = np.zeros(_join(cut_shape), x.dtype)
    padded[..., : x.shape[-2], : x.shape[-1]] = x
    return np.moveaxis(padded.reshape(cut_shape), order, _ROW_MAJOR).copy()


def from_fractal(x: ArrayLike, layout: str, shape: Sequence[int]) -> NDArray[Any]:
    """Undo `to_fractal`: return a new array of `shape`, without the padding.

    `x` is shaped as `to_fractal` returns it, or is flat, as `numpy.fromfile` reads it.
    """
    order = _LAYOUTS[require_choice("layout", layout, _LAYOUTS)]
    x = _as_numbers(x)
    if np.ndim(shape) != 1:
        raise TypeError(f"shape must be a sequence such as (rows, columns), not {shape!r}")
    shape = tuple(require_integer("each size in shape", size) for size in shape)
    cut_shape = _cut(shape)
    stored_shape = cut_shape[:-4] + tuple(cut_shape[axis] for axis in order)
    if x.shape not in (stored_shape, (math.prod(stored_shape),)):
        raise ValueError(
            f"shape {shape} in layout {layout!r} is stored as {stored_shape}, or flat as "
            f"{math.prod(stored_shape)} elements, but x has shape {x.shape}"
        )
    padded = np.moveaxis(x.reshape(stored_shape), _ROW_MAJOR, order).reshape(_join(cut_shape))
    return padded[..., : shape[-2], : shape[-1]].copy()


def _as_numbers(x: ArrayLike) -> NDArray[Any]:
    if np.ma.is_masked(x):
        raise ValueError("x has masked entries; fill them first")
    array = np.asarray(x)
    if not np.can_cast(array.dtype, np.complex128, "same_kind"):
        raise TypeError(f"x must be a dense array of numbers, not of dtype {array.dtype}")
    return array


def _cut(shape: tuple[int, ...]) -> tuple[int, ...]:
    """The shape of a matrix once it is padded and each of its axes is cut in two."""
    if len(shape) < 2 or min(shape) < 0:
        raise ValueError(f"{shape} is not the shape of a matrix or of a stack of matrices")
    *stack, rows, columns = shape
    return (*stack, pieces(rows, FRACTAL), FRACTAL, pieces(columns, FRACTAL), FRACTAL)


def _join(cut_shape: tuple[int, ...]) -> tuple[int, ...]:
    *stack, rows, _, columns, _ = cut_shape
    return (*stack, rows * FRACTAL, columns * FRACTAL)
