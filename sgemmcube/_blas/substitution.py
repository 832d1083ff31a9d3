"""trsm: a triangular solve by recursive halves, so that nearly all its work is matrix products."""

from collections.abc import Callable

import numpy as np

from sgemmcube._tally import Update

from .entrywise import Matrix, divide, multiply
from .layouts import in_layout_of

Product = Callable[[Matrix, Matrix, Update], Matrix]
"""Multiplies real or complex matrices. It is told the update that follows, for measuring."""

LARGEST_PLAIN_ORDER = 32


def solve_left(a: Matrix, x: Matrix, is_lower: bool, is_unit: bool, product: Product) -> None:
    """Overwrite X with A⁻¹X. Only the triangle of A is read, and its diagonal unless `is_unit`."""
    if len(a) <= LARGEST_PLAIN_ORDER:
        step = 1 if is_lower else -1  # an upper triangle is a lower one, read backwards
        _substitute(a[::step, ::step], x[::step], is_unit)
        return
    top, bottom = slice(len(a) // 2), slice(len(a) // 2, None)
    first, second = (top, bottom) if is_lower else (bottom, top)
    solve_left(a[first, first], x[first], is_lower, is_unit, product)
    solved = product(a[second, first], x[first], Update(-1, 1, lambda: x[second]))
    x[second] -= in_layout_of(x[second], solved)
    solve_left(a[second, second], x[second], is_lower, is_unit, product)


def solve_right(a: Matrix, x: Matrix, is_lower: bool, is_unit: bool, product: Product) -> None:
    """Overwrite X with XA⁻¹, by the transposed system. X stays each product's left operand."""

    def transposed_product(left: Matrix, right: Matrix, update: Update) -> Matrix:
        return product(right.T, left.T, update.transposed()).T

    solve_left(a.T, x.T, not is_lower, is_unit, transposed_product)


def _substitute(lower: Matrix, x: Matrix, is_unit: bool) -> None:
    """Plain forward substitution: each row, once solved, is subtracted from the rest."""
    rows = np.ascontiguousarray(x)
    for i in range(len(lower)):
        if not is_unit:
            divide(rows[i], lower[i, i])
        rows[i + 1 :] -= multiply(lower[i + 1 :, i, np.newaxis], rows[i])
    x[...] = rows
