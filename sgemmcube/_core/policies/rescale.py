"""The range policy "rescale": shifts by row and column, and bands of exponents.

Each row of A and column of B is shifted so that its largest finite entry lies just under the
window's ceiling. Band 0 is what then falls inside the window; band p is what does after a
further p window widths. The kernel shifts and selects while it splits. Band products are scaled
back and added in FP64, A's bands in the outer loop, and that sum is rounded once.

Most data are finite, and lie wholly in band 0. The driver then does all of this by itself.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sgemmcube._arithmetic import Arithmetic, Window
from sgemmcube._arithmetic.shapes import without_repeats
from sgemmcube._core.operands import FP32Array, Operands
from sgemmcube._core.scans import ColumnStatistics, column_statistics, in_slabs, marked_columns
from sgemmcube._core.scheduling.dispatch import multiply, multiply_in_one_band, over_stack
from sgemmcube._core.scheduling.execution import Execution
from sgemmcube._kernels.passes.conversions import add_unshifted
from sgemmcube._kernels.records import Shifts

from .base import Policy
from .special_values import restore_special_values

# The kernel applies a shift as two FP32 factors. This shift already puts every entry out of range.
_LARGEST_SHIFT = 252


class _Band(NamedTuple):
    """The columns of a stack that have entries in one band, and every column's shift to it."""

    columns: NDArray[np.intp]
    shifts: NDArray[np.int32]


class Rescale(Policy):
    """Any finite FP32 input, still with products of FP16 words alone."""

    checks_range = True
    shifts_operands = True

    def can_write_in_place(
        self, operands: Operands, arithmetic: Arithmetic, execution: Execution
    ) -> bool:
        scans = (column_statistics(without_repeats(x)) for x in (operands.a, operands.b))
        return not any(scan.not_finite.any() for scan in scans)

    def _multiply(
        self, operands: Operands, c: FP32Array, arithmetic: Arithmetic, execution: Execution
    ) -> None:
        a, b = operands.a, operands.b
        if multiply_in_one_band(a, b, c, arithmetic, execution, operands.counts):
            return
        of_rows, of_columns = column_statistics(a.mT), column_statistics(b)
        a_bands = _partition_into_bands(a.mT, of_rows, arithmetic.splittings[0].window)
        b_bands = _partition_into_bands(b, of_columns, arithmetic.splittings[1].window)
        total = np.zeros(c.shape, np.float64)
        for a_band, b_band in itertools.product(a_bands, b_bands):
            _add_band_product(total, a, a_band, b, b_band, arithmetic, execution)
        with np.errstate(all="ignore"):
            for rows in in_slabs(np.arange(c.shape[-2]), c.shape[-1]):
                c[..., rows, :] = total[..., rows, :]
        if of_rows.not_finite.any() or of_columns.not_finite.any():
            restore_special_values(a, b, c, execution)


def _partition_into_bands(
    x: FP32Array, statistics: ColumnStatistics, window: Window
) -> list[_Band]:
    """Return band 0 of all columns, then each deeper band that some column has entries in."""
    shifts = _shifts_to_ceiling(statistics.largest, window.ceiling)
    bands = [_Band(np.arange(x.shape[-1]), shifts)]
    floor, _ = window.band
    floors = np.ldexp(floor, -shifts)  # of each column's latest band, before its shift
    while (unfinished := statistics.smallest < floors).any():
        largest_left = column_statistics(x, _rounded_up(floors * unfinished)).largest
        shifts = shifts + np.int32(window.binades)
        floors = np.ldexp(floor, -shifts)
        columns = marked_columns(largest_left >= floors)
        if columns.size:
            bands.append(_Band(columns, np.minimum(shifts, _LARGEST_SHIFT)))
    return bands


def _rounded_up(limits: NDArray[np.float64]) -> FP32Array:
    """Return FP32 limits that have the same FP32 numbers below them."""
    with np.errstate(all="ignore"):
        nearest = limits.astype(np.float32)
        return np.where(nearest < limits, np.nextafter(nearest, np.float32(np.inf)), nearest)


def _shifts_to_ceiling(largest: FP32Array, ceiling: float) -> NDArray[np.int32]:
    """Return the greatest shifts that keep `largest` below `ceiling`."""
    fractions, exponents = np.frexp(largest)
    top_fraction, top_exponent = math.frexp(ceiling)
    shifts: NDArray[np.int32] = top_exponent - exponents - (fractions >= top_fraction)
    return shifts


def _add_band_product(
    total: NDArray[np.float64],
    a: FP32Array,
    a_band: _Band,
    b: FP32Array,
    b_band: _Band,
    arithmetic: Arithmetic,
    execution: Execution,
) -> None:
    k, stack = a.shape[-1], total.shape[:-2]
    all_rows, all_columns = np.arange(total.shape[-2]), np.arange(total.shape[-1])
    for rows in in_slabs(a_band.columns, k):
        left, of_a = a[..., rows, :], over_stack(a_band.shifts[..., rows].mT, stack)
        for columns in in_slabs(b_band.columns, k):
            right, of_b = _columns_of(b, columns), over_stack(b_band.shifts[..., columns], stack)
            shifts = Shifts(of_a, of_b)
            product = np.empty((*stack, left.shape[-2], right.shape[-1]), np.float32)
            multiply(left, right, product, arithmetic, execution, shifts)
            add_unshifted(total, all_rows[rows], all_columns[columns], product, shifts)


def _columns_of(x: FP32Array, columns: slice | NDArray[np.intp]) -> FP32Array:
    """Return `x[..., columns]`. Plain indexing would miss the cache at every entry."""
    if isinstance(columns, slice) or not (x.flags.c_contiguous and x.flags.aligned):
        return x[..., columns]  # `take` would first copy all of x
    return x.take(columns, axis=-1)
