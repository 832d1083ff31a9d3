"""How far each number of an answer strays with native products, and whether it has moved."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Values = NDArray[np.float64]

RANGES = 10
"""A number has moved if it is further from the median than this many times the range."""
_ERRATIC, _RANGES_IF_ERRATIC = 2.0**-11, 100
"""A number is erratic if the native runs differ by more than this part of it. It may be a time,
which has outliers, or a residual that depends on the threads' order and must still be judged."""
_SLACK = 1.001  # the difference of two decimals is not exact in binary


class Difference(NamedTuple):
    """The worst place of an answer that is not as good as the native one."""

    excess: float
    """The distance over its limit. It is inf for other words, or for inf or NaN."""
    line: str
    native_line: str
    may_be_a_time: bool = True


class Spread:
    """The numbers of the baseline. `reordered` and `native` have a row for each run.

    `units` has the value of each number's last printed digit.
    """

    def __init__(self, reordered: Values, native: Values, units: Values, has_fp32: bool) -> None:
        self._units, self._native = units, native[0]
        with np.errstate(all="ignore"):
            self.median: Values = np.median(reordered, axis=0)
            size, native_range = np.abs(self.median), _range(native)
            self.varies: NDArray[np.bool_] = native_range != 0
            is_erratic = self.varies & ~(native_range <= _ERRATIC * size)
            factors = np.where(is_erratic, _RANGES_IF_ERRATIC, RANGES)
            limits = factors * np.maximum(_range(reordered), native_range)

            # Digits beyond a number's own format say nothing, and its last bit may not have moved.
            narrow = reordered.astype(np.float32)
            is_fp32 = has_fp32 & (np.abs(narrow - reordered) <= units / 2).all(axis=0)
            ulps = np.where(is_fp32, np.spacing(size.astype(np.float32)), np.spacing(size))
            self._limits = np.fmax(np.where(np.isnan(limits), np.inf, limits), 2 * ulps)

    def excesses(self, values: Values, units: Values) -> Values:
        """Return each number's distance from the median, over its limit. Above 1 it has moved."""
        with np.errstate(all="ignore"):
            # A format that drops trailing zeros shows its last digit only in some runs.
            unit = np.minimum(self._units, units)
            # An integer that becomes zero, or stops being it, is a flag or a count of errors.
            is_flag = (unit == 1) & ((values == 0) | (self.median == 0))
            limits = np.maximum(self._limits, np.where(is_flag, 0.5, _SLACK * unit))
            excesses: Values = np.abs(values - self.median) / limits
        excesses[np.isnan(excesses)] = np.inf
        excesses[_same(values, self.median) | (limits == np.inf)] = 0
        return excesses

    def may_be_a_time(self, index: int, found: float) -> bool:
        """No time changes its sign, is NaN, or has the same five digits in both native runs."""
        native = float(self._native[index])
        is_short = native.is_integer() or not abs(float(f"{native:.3e}") / native - 1) > 1e-7
        keeps_sign = not (found * native < 0 or np.isnan(found))
        return keeps_sign and bool(self.varies[index] or is_short)


def _range(runs: Values) -> Values:
    """It is 0 for a number that is the same inf or NaN in every run."""
    return np.where(_same(runs, runs[0]).all(axis=0), 0, np.ptp(runs, axis=0))


def _same(x: Values, y: Values) -> NDArray[np.bool_]:
    same: NDArray[np.bool_] = (x == y) | (np.isnan(x) & np.isnan(y))
    return same
