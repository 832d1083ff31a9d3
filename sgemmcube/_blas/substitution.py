"""trsm: a triangular solve by recursive halves, so that nearly all its work is matrix products."""

from collections.abc import Callable
from typing import Any

from numpy.typing import NDArray

from sgemmcube._kernels.passes.level3 import LARGEST_PLAIN_ORDER, substitute, update
from sgemmcube._tally import Update

Matrix = NDArray[Any]
"""Real or complex, in FP32 or FP64."""

Product = Callable[[Matrix, Matrix, Update], Matrix]
"""Multiplies real or complex matrices. It is told the update that follows, for measuring."""


def solve_left(a: Matrix, x: Matrix, is_lower: bool, is_unit: bool, product: Product) -> None:
    """Overwrite X with A⁻¹X. Only the triangle of A is read, and its diagonal unless `is_unit`."""
    if len(a) <= LARGEST_PLAIN_ORDER:
        substitute(a, x, is_lower, is_unit)
        return
    top, bottom = slice(len(a) // 2), slice(len(a) // 2, None)
    first, second = (top, bottom) if is_lower else (bottom, top)
    solve_left(a[first, first], x[first], is_lower, is_unit, product)
    solved = product(a[second, first], x[first], Update(-1, 1, lambda: x[second]))
    update(x[second], solved, -1, 1)
    solve_left(a[second, second], x[second], is_lower, is_unit, product)


def solve_right(a: Matrix, x: Matrix, is_lower: bool, is_unit: bool, product: Product) -> None:
    """Overwrite X with XA⁻¹, by the transposed system. X stays each product's left operand."""

    def transposed_product(left: Matrix, right: Matrix, then: Update) -> Matrix:
        return product(right.T, left.T, then.transposed()).T

    solve_left(a.T, x.T, not is_lower, is_unit, transposed_product)
