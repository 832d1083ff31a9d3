"""The range policy "rescale": shifts by row and column, and bands of exponents.

A line (a row of A or a column of B) is shifted so that its largest finite entry lies just under
the window's ceiling. Band 0 is what then falls inside the window; band p is what does after a
further p window widths. The kernel shifts and selects while it packs. Band products are scaled
back and added in FP64, A's bands in the outer loop, and that sum is rounded once.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ._arithmetic import Arithmetic, Window
from ._operands import FP32Array
from ._product import Execution, Shifts, multiply
from ._range import restore_special_values
from ._words import Extremes, column_extremes

# The kernel applies a shift as two FP32 factors. This one already lifts every entry out of range.
_LARGEST_SHIFT = 252


class _Band(NamedTuple):
    """The columns of a stack that have entries in one band, and the shifts that select those."""

    columns: slice | NDArray[np.intp]
    entries: FP32Array
    shifts: NDArray[np.int32]


def multiply_rescaled(
    a: FP32Array, b: FP32Array, c: FP32Array, arithmetic: Arithmetic, execution: Execution
) -> None:
    """Write the product of two non-empty stacks to `c`, whatever their exponents."""
    of_rows, of_columns = column_extremes(a.mT), column_extremes(b)
    a_bands = _cut_into_bands(a.mT, of_rows, arithmetic.splittings[0].window)
    b_bands = _cut_into_bands(b, of_columns, arithmetic.splittings[1].window)
    if len(a_bands) == len(b_bands) == 1:
        shifts = Shifts(a_bands[0].shifts.mT, b_bands[0].shifts, undo=True)
        multiply(a, b, c, arithmetic, execution, shifts)
    else:
        total = np.zeros(c.shape, np.float64)
        for a_band, b_band in itertools.product(a_bands, b_bands):
            _add_band_product(total, a_band, b_band, arithmetic, execution)
        with np.errstate(all="ignore"):
            c[...] = total
    if of_rows.not_finite.any() or of_columns.not_finite.any():
        restore_special_values(a, b, c, execution)


def _cut_into_bands(x: FP32Array, extremes: Extremes, window: Window) -> list[_Band]:
    """Return band 0 of all columns, then each deeper band that some column has entries in."""
    shifts = _shifts_to_ceiling(extremes.largest, window.ceiling)
    bands = [_Band(slice(None), x, shifts)]
    floor, ceiling = window.band
    with np.errstate(all="ignore"):
        while True:
            goes_deeper = extremes.smallest * np.ldexp(1.0, shifts) < floor
            if not goes_deeper.any():
                return bands
            shifts = shifts + np.int32(window.binades)
            candidates = _in_any_matrix(goes_deeper).nonzero()[0]
            sizes = np.abs(x[..., candidates]) * np.ldexp(1.0, shifts[..., candidates])
            columns = candidates[_in_any_matrix((floor <= sizes) & (sizes < ceiling))]
            if columns.size:
                chosen = slice(None) if columns.size == x.shape[-1] else columns
                band_shifts = np.minimum(shifts[..., chosen], _LARGEST_SHIFT)
                bands.append(_Band(chosen, x[..., chosen], band_shifts))


def _shifts_to_ceiling(largest: FP32Array, ceiling: float) -> NDArray[np.int32]:
    """Return the greatest shifts that keep `largest` below `ceiling`."""
    fractions, exponents = np.frexp(largest)
    top_fraction, top_exponent = math.frexp(ceiling)
    shifts: NDArray[np.int32] = top_exponent - exponents - (fractions >= top_fraction)
    return shifts


def _in_any_matrix(flags: NDArray[np.bool]) -> NDArray[np.bool]:
    return np.asarray(flags.any(axis=tuple(range(flags.ndim - 1))))


def _add_band_product(
    total: NDArray[np.float64],
    a_band: _Band,
    b_band: _Band,
    arithmetic: Arithmetic,
    execution: Execution,
) -> None:
    a, b = a_band.entries.mT, b_band.entries
    shifts = Shifts(a_band.shifts.mT, b_band.shifts, undo=False)
    product = np.empty((*total.shape[:-2], a.shape[-2], b.shape[-1]), np.float32)
    multiply(a, b, product, arithmetic, execution, shifts)
    scaled = product * np.ldexp(1.0, -shifts.of_a)
    scaled *= np.ldexp(1.0, -shifts.of_b)
    rows, columns = a_band.columns, b_band.columns
    if isinstance(rows, np.ndarray) and isinstance(columns, np.ndarray):
        rows = rows[:, np.newaxis]
    total[..., rows, columns] += scaled
