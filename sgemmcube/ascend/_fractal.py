"""Matrices as the Cube stores them: in fractals of 16 x 16."""

import math
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sgemmcube._arithmetic import FRACTAL, pieces, require_choice, require_integer

Layout = Literal["zZ", "nZ", "zN"]

# Orders of the last four axes: (row of fractals, row inside, column of fractals, column inside).
_LAYOUTS: dict[Layout, tuple[int, ...]] = {
    "zZ": (-4, -2, -3, -1),
    "nZ": (-4, -2, -1, -3),
    "zN": (-2, -4, -3, -1),
}
_ROW_MAJOR = (-4, -3, -2, -1)


def to_fractal(x: ArrayLike, layout: Layout) -> NDArray[Any]:
    """Lay a matrix out in fractals of 16 x 16, as a kernel on the device reads it.

    Parameters
    ----------
    x : array_like
        A matrix, or a stack of them. It is padded with zeros to whole fractals.
    layout : {"zZ", "nZ", "zN"}
        The small letter is the order inside a fractal, and the capital the order of the fractals: z
        goes row by row, and n column by column. L0A holds "zZ", and L0B "nZ". L1 and L0C hold "zN",
        the vendor's FRACTAL_NZ.

    Returns
    -------
    ndarray
        A new C-contiguous array of the same dtype, whose ``tofile`` writes the device's bytes. Four
        axes replace the matrix's two, the last two of them 16 x 16.

    Examples
    --------
    >>> from sgemmcube import ascend
    >>> ascend.to_fractal([[1.0] * 40] * 20, "zN").shape
    (3, 2, 16, 16)
    """
    order = _LAYOUTS[require_choice("layout", layout, _LAYOUTS)]
    x = _as_numbers(x)
    tiled_shape = _tiled(x.shape)
    padded = np.zeros(_untiled(tiled_shape), x.dtype)
    padded[..., : x.shape[-2], : x.shape[-1]] = x
    return np.moveaxis(padded.reshape(tiled_shape), order, _ROW_MAJOR).copy()


def from_fractal(x: ArrayLike, layout: Layout, shape: Sequence[int]) -> NDArray[Any]:
    """Undo `to_fractal`.

    Parameters
    ----------
    x : array_like
        Fractals, shaped as `to_fractal` returns them, or flat, as `numpy.fromfile` reads them.
    layout : {"zZ", "nZ", "zN"}
        The layout of `x`, as for `to_fractal`.
    shape : sequence of int
        The shape of the matrix, or of the stack, without its padding.

    Returns
    -------
    ndarray
        A new array of that shape.
    """
    order = _LAYOUTS[require_choice("layout", layout, _LAYOUTS)]
    x = _as_numbers(x)
    if np.ndim(shape) != 1:
        raise TypeError(f"shape must be a sequence such as (rows, columns), not {shape!r}")
    shape = tuple(require_integer("each size in shape", size) for size in shape)
    tiled_shape = _tiled(shape)
    stored_shape = tiled_shape[:-4] + tuple(tiled_shape[axis] for axis in order)
    if x.shape not in (stored_shape, (math.prod(stored_shape),)):
        raise ValueError(
            f"shape {shape} in layout {layout!r} is stored as {stored_shape}, or flat as "
            f"{math.prod(stored_shape)} elements, but x has shape {x.shape}"
        )
    padded = np.moveaxis(x.reshape(stored_shape), _ROW_MAJOR, order).reshape(_untiled(tiled_shape))
    return padded[..., : shape[-2], : shape[-1]].copy()


def _as_numbers(x: ArrayLike) -> NDArray[Any]:
    if np.ma.is_masked(x):
        raise ValueError("x has masked entries; fill them first")
    array = np.asarray(x)
    if not np.can_cast(array.dtype, np.complex128, "same_kind"):
        raise TypeError(f"x must be a dense array of numbers, not of dtype {array.dtype}")
    return array


def _tiled(shape: tuple[int, ...]) -> tuple[int, ...]:
    """The shape of a matrix once it is padded and each of its axes is partitioned into fractals."""
    if len(shape) < 2 or min(shape) < 0:
        raise ValueError(f"{shape} is not the shape of a matrix or of a stack of matrices")
    *stack, rows, columns = shape
    return (*stack, pieces(rows, FRACTAL), FRACTAL, pieces(columns, FRACTAL), FRACTAL)


def _untiled(tiled_shape: tuple[int, ...]) -> tuple[int, ...]:
    *stack, rows, _, columns, _ = tiled_shape
    return (*stack, rows * FRACTAL, columns * FRACTAL)
