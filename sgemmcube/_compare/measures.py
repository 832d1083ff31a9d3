"""The true product and the bounds, computed once, and each method measured against them."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sgemmcube import analysis
from sgemmcube._arithmetic import MODES, Mode
from sgemmcube.ascend import Blocking

from .row import Row

Array = NDArray[np.floating[Any]]

_SMALLEST_FP32, _SMALLEST_NORMAL_FP32 = 2.0**-149, 2.0**-126
_RESCALE_ROUNDING = 2.0**-23
"""What adding up the bands of "rescale" may cost, relative to |A||B|."""


class ErrorMeasures:
    """The true product and the bounds, for the entries whose row and column are finite."""

    def __init__(self, a: Array, b: Array, blocking: Blocking | None) -> None:
        finite_rows = np.isfinite(a).all(axis=-1, keepdims=True)
        finite_columns = np.isfinite(b).all(axis=-2, keepdims=True)
        self.measured = finite_rows & finite_columns
        # An error of 0 over no entries would pass for an exact product.
        self.can_measure = bool(self.measured.any()) or not self.measured.size
        a = np.where(finite_rows, a, 0).astype(np.float64)
        b = np.where(finite_columns, b, 0).astype(np.float64)
        self.exact = analysis.exact_product(a, b, correctly_rounded=True)
        # Products of FP32 numbers neither overflow FP64 nor underflow it.
        self.magnitudes = np.abs(a) @ np.abs(b)
        self.rounding_noise = _rounding_noise(a, b, self.exact)

        k = a.shape[-1]
        self.coefficient = _or_nan(analysis.error_coefficient, k)
        self.sharp_coefficients = {
            mode: _or_nan(analysis.sharp_error_coefficient, k, mode, blocking=blocking)
            for mode in MODES
        }
        # The bounds leave out underflow in FP32, which no method can avoid.
        self.underflow = max(k, 1) * _SMALLEST_FP32
        self.tiny_entries = np.count_nonzero(
            (self.magnitudes > 0) & (self.magnitudes < _SMALLEST_NORMAL_FP32)
        )

    def errors(self, product: Array) -> Array:
        """Return C - AB, with zeros for the entries that are left out."""
        return np.where(self.measured, product, 0) - self.exact

    def measure(self, product: Array, row: Row, mode: Mode) -> None:
        """Fill in the errors of `row`, which is held to the sharp bound of `mode`."""
        if not self.can_measure:
            return
        c = np.where(self.measured, product, 0)
        if lost := np.count_nonzero(~np.isfinite(c)):
            row.status = "overflow"
            row.remark = f"{lost} of the product's {c.size} entries became inf or NaN"
            return
        row.frobenius_error = analysis.relative_error(c, self.exact)
        errors = np.abs(self.exact - c)
        row.componentwise_error = _largest_ratio(errors, self.magnitudes)
        row.entrywise_error = analysis.entrywise_error(c, self.exact)
        sharp = self.sharp_coefficients[mode]
        if row.method == "rescale":
            sharp += _RESCALE_ROUNDING
        row.error_over_bound, row.error_over_sharp_bound = (
            _largest_ratio(errors, coefficient * self.magnitudes + self.underflow)
            for coefficient in (self.coefficient, sharp)
        )

    def kappa(self) -> dict[str, float]:
        """Return the median and the largest κ, over the entries that have a non-zero term."""
        counted = self.magnitudes > 0
        if not counted.any():
            return {"median": math.nan, "largest": math.nan}
        with np.errstate(divide="ignore"):
            kappa = np.maximum(self.magnitudes[counted] / np.abs(self.exact[counted]), 1)
        return {"median": float(np.median(kappa)), "largest": float(kappa.max())}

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
                "componentwise error counts and the bounds allow for"
            )
        return remarks


def _or_nan(coefficient: Callable[..., float], *arguments: object, **keywords: object) -> float:
    try:
        return coefficient(*arguments, **keywords)
    except ValueError:  # no bound exists for so large a k
        return math.nan


def _rounding_noise(a: Array, b: Array, exact: Array) -> float:
    """The Frobenius error to expect of one random rounding in each term, and in each entry."""
    squares = np.square(a).sum(axis=-2) * np.square(b).sum(axis=-1)
    size = float(np.linalg.norm(exact))
    return 2.0**-24 * (1 + math.sqrt(squares.sum()) / size) if size else math.inf


def _largest_ratio(errors: Array, sizes: Array) -> float:
    """0/0 counts as 0. A size that is NaN gives NaN."""
    with np.errstate(all="ignore"):
        return float(np.where((errors == 0) & (sizes == 0), 0, errors / sizes).max(initial=0))
