"""Copies between row-major and column-major matrices: products are the one, Fortran's the other.

NumPy transposes entry by entry. Where a row's length is a large power of two, a whole column then
competes for one set of the cache, and the copy can take a third as long as the product did.
The kernel's `copy_stack` is no substitute: it takes only FP32, and is slower on large matrices.
"""

import numpy as np

from .entrywise import Matrix

_ROWS_AT_A_TIME = 64
_PADDING = 16  # entries, which move each row to other sets of the cache
_CONFLICTING_STRIDE = 512  # bytes


def assign(target: Matrix, source: Matrix) -> None:
    """Do `target[...] = source`, for a contiguous source."""
    if source.flags.f_contiguous:
        target, source = target.T, source.T
    is_transposing = target.strides[0] < target.strides[1]
    if (
        not is_transposing
        or len(source) <= _ROWS_AT_A_TIME
        or source.strides[0] % _CONFLICTING_STRIDE
    ):
        target[...] = source
        return
    columns = source.shape[1]
    padded = np.empty((_ROWS_AT_A_TIME, columns + _PADDING), source.dtype)[:, :columns]
    for first in range(0, len(source), _ROWS_AT_A_TIME):
        rows = slice(first, first + _ROWS_AT_A_TIME)
        staged = padded[: len(source) - first]
        staged[...] = source[rows]
        target[rows] = staged


def in_layout_of(model: Matrix, x: Matrix) -> Matrix:
    """Return the contiguous `x`, or a copy of it, ordered in memory as `model` is."""
    if (model.strides[0] < model.strides[1]) == x.flags.f_contiguous:
        return x
    copy = np.empty_like(model)
    assign(copy, x)
    return copy
