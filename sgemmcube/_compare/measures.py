"""The true product and the bounds, computed once, and each method measured against them."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from sgemmcube import analysis
from sgemmcube._arithmetic import FP32, MODES, Mode
from sgemmcube.analysis._reference import ReferenceProduct, correctly_rounded_product
from sgemmcube.ascend import Blocking

Array = NDArray[np.floating[Any]]

_RESCALE_ROUNDING = 2.0**-23
"""What adding up the bands of "rescale" may cost, relative to |A||B|."""


@dataclass
class MethodRow:
    """One method's row. NaN stands for what could not be measured, and `remark` says why."""

    method: str
    status: Literal["ok", "overflow", "undefined"] = "ok"
    frobenius_error: float = math.nan
    componentwise_error: float = math.nan
    entrywise_error: float = math.nan
    error_over_bound: float = math.nan
    error_over_sharp_bound: float = math.nan
    seconds: float = math.nan
    remark: str | None = None


class ErrorMeasures:
    """The true product and the bounds, for the entries whose row and column are finite."""

    def __init__(self, a: Array, b: Array, blocking: Blocking | None) -> None:
        self.reference = reference = ReferenceProduct(a, b, multiply=correctly_rounded_product)
        # An error of 0 over no entries would pass for an exact product.
        self.can_measure = bool(reference.finite.any()) or not reference.finite.size

        k = a.shape[-1]
        self.coefficient = _or_nan(analysis.error_coefficient, k)
        self.sharp_coefficients = {
            mode: _or_nan(analysis.sharp_error_coefficient, k, mode, blocking=blocking)
            for mode in MODES
        }

    def measure(self, product: Array, row: MethodRow, mode: Mode) -> None:
        """Fill in the errors of `row`, which is held to the sharp bound of `mode`."""
        if not self.can_measure:
            return
        reference = self.reference
        if lost := np.count_nonzero(reference.finite & ~np.isfinite(product)):
            row.status = "overflow"
            row.remark = f"{lost} of the product's {product.size} entries became inf or NaN"
            return
        row.frobenius_error = reference.relative_error(product)
        row.componentwise_error = reference.componentwise_error(product)
        row.entrywise_error = reference.entrywise_error(product)
        sharp = self.sharp_coefficients[mode]
        if row.method == "rescale":
            sharp += _RESCALE_ROUNDING
        row.error_over_bound, row.error_over_sharp_bound = (
            reference.error_over_bound(product, coefficient)
            for coefficient in (self.coefficient, sharp)
        )

    def kappa(self) -> dict[str, float]:
        """Return the median and the largest κ, over the entries that have a non-zero term."""
        kappa = self.reference.cancellation()[self.reference.magnitudes > 0]
        if not kappa.size:
            return {"median": math.nan, "largest": math.nan}
        return {"median": float(np.median(kappa)), "largest": float(kappa.max())}

    def remarks(self) -> list[str]:
        """Say what a reader of the errors must know about the operands."""
        remarks, magnitudes = [], self.reference.magnitudes
        size = magnitudes.size
        if left_out := np.count_nonzero(~self.reference.finite):
            remarks.append(
                f"the errors leave out {left_out} of the {size} entries, "
                "whose row or column holds inf or NaN"
            )
        if tiny := np.count_nonzero((magnitudes > 0) & (magnitudes < FP32.least_normal)):
            remarks.append(
                f"{tiny} of the {size} entries underflow FP32 itself, which the "
                "componentwise error counts and the bounds allow for"
            )
        return remarks


def _or_nan(coefficient: Callable[..., float], *arguments: object, **keywords: object) -> float:
    try:
        return coefficient(*arguments, **keywords)
    except ValueError:  # no bound exists for so large a k
        return math.nan
