"""Scans of the magnitudes in an array's columns, and ways to index the columns that they mark."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sgemmcube._arithmetic.shapes import FRACTAL, unravelled
from sgemmcube._kernels.passes import scans

from . import runtime
from .operands import FP32Array

_SLAB_SIDE = 2112
_THINNEST_SLAB = 48


class ColumnStatistics(NamedTuple):
    """What each column of a stack holds. The arrays have the stack's shape, with a single row."""

    smallest: FP32Array
    """The least non-zero magnitude; inf if there is none."""
    largest: FP32Array
    """The greatest finite magnitude, below the column's limit if one was given."""
    not_finite: NDArray[np.bool]
    """Whether there is an inf or a NaN."""
    below_floor: NDArray[np.float64]
    """How many non-zero entries lie below the floor, if one was given."""


def column_statistics(
    x: FP32Array, limits: FP32Array | None = None, floor: float = 0
) -> ColumnStatistics:
    """Scan a stack of matrices once, without copying it.

    A column whose limit is 0 may go unread, and then only its `largest`, 0, means anything.
    """
    shape = (*x.shape[:-2], 1, x.shape[-1])
    smallest, largest = np.empty((2, math.prod(shape)), np.float32)
    not_finite, below = np.empty(math.prod(shape), np.bool), np.empty(math.prod(shape))
    limits = np.full_like(largest, np.inf) if limits is None else limits.ravel()
    scans.column_statistics(
        runtime.kernel(), x, limits, floor, smallest, largest, not_finite.view(np.int8), below
    )
    return ColumnStatistics(
        smallest.reshape(shape),
        largest.reshape(shape),
        not_finite.reshape(shape),
        below.reshape(shape),
    )


def marked_columns(flags: NDArray[np.bool]) -> NDArray[np.intp]:
    """Return the columns that are marked in any matrix of a stack."""
    return np.flatnonzero(flags.reshape(-1, flags.shape[-1]).any(axis=0))


def in_slabs(indices: NDArray[np.intp], length: int) -> Iterator[slice | NDArray[np.intp]]:
    """Yield the indices of rows or columns of `length` entries, a slab at a time.

    NumPy's work on one slab takes little memory, and does not hold up a Ctrl-C. Consecutive indices
    come as a slice.
    """
    count = min(max(_SLAB_SIDE**2 // length, _THINNEST_SLAB), _SLAB_SIDE)
    for first in range(0, indices.size, count):
        slab = indices[first : first + count]
        yield slice(slab[0], slab[-1] + 1) if slab[-1] - slab[0] < slab.size else slab


def first_column_below(x: FP32Array, floor: float) -> tuple[int, ...] | None:
    """Find a non-zero column wholly below `floor`, and return its index without the rows' axis."""
    longest = -1
    if x.ndim > 2 and x.shape[-1] < FRACTAL:
        # The scan's lanes run along the last axis, so narrow matrices borrow one from their stack.
        longest = x.shape.index(max(x.shape[:-2]))
        x = x.swapaxes(longest, -1)
    found = scans.first_column_below(runtime.kernel(), x, floor)
    if found < 0:
        return None
    place = list(unravelled(found, x.shape[:-2] + x.shape[-1:]))
    place[longest], place[-1] = place[-1], place[longest]
    return tuple(place)
