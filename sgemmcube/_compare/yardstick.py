"""The true product and the bound, computed once, and each method measured against them."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sgemmcube import analysis

from .outcome import Outcome

Array = NDArray[np.floating[Any]]

_SMALLEST_FP32 = 2.0**-149


class Yardstick:
    """The FP64 product and the bound, for the entries whose row and column are finite."""

    def __init__(self, a: Array, b: Array) -> None:
        finite_rows = np.isfinite(a).all(axis=-1, keepdims=True)
        finite_columns = np.isfinite(b).all(axis=-2, keepdims=True)
        self.measured = finite_rows & finite_columns
        a = np.where(finite_rows, a, 0).astype(np.float64)
        b = np.where(finite_columns, b, 0).astype(np.float64)
        # Products of FP32 numbers neither overflow FP64 nor underflow it.
        self.exact, self.magnitudes = a @ b, np.abs(a) @ np.abs(b)
        k = a.shape[-1]
        try:
            rounding = analysis.error_coefficient(k) * self.magnitudes
        except ValueError:  # no bound exists for so large a k
            rounding = np.full_like(self.exact, math.nan)
        # The paper's bound leaves out underflow in FP32, which no method can avoid.
        underflow = max(k, 1) * _SMALLEST_FP32
        self.bound = rounding + underflow
        self.tiny_entries = np.count_nonzero((rounding > 0) & (rounding < underflow))

    def measure(self, product: Array, outcome: Outcome) -> None:
        """Fill in the errors of `outcome`."""
        if self.measured.size and not self.measured.any():
            return  # an error of 0 over no entries would pass for an exact product
        c = np.where(self.measured, product, 0)
        if lost := np.count_nonzero(~np.isfinite(c)):
            outcome.status = "overflow"
            outcome.remark = f"{lost} of the product's {c.size} entries became inf or NaN"
            return
        outcome.frobenius_error = analysis.relative_error(c, self.exact)
        errors = np.abs(self.exact - c)
        outcome.componentwise_error = _largest_ratio(errors, self.magnitudes)
        outcome.error_over_bound = _largest_ratio(errors, self.bound)

    def remarks(self) -> list[str]:
        """Say what a reader of the errors must know about the operands."""
        remarks, size = [], self.exact.size
        if left_out := np.count_nonzero(~self.measured):
            remarks.append(
                f"the errors leave out {left_out} of the {size} entries, "
                "whose row or column holds inf or NaN"
            )
        if self.tiny_entries:
            remarks.append(
                f"{self.tiny_entries} of the {size} entries underflow FP32 itself, which the "
                "componentwise error counts and the bound allows for"
            )
        return remarks


def _largest_ratio(errors: Array, sizes: Array) -> float:
    """0/0 counts as 0. A size that is NaN gives NaN."""
    with np.errstate(all="ignore"):
        return float(np.where((errors == 0) & (sizes == 0), 0, errors / sizes).max(initial=0))
