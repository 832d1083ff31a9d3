"""How far rounding can take an entry from the exact product of the words.

In any order, a partial sum is at most M = (|A||B| + |AB|) / 2, which is the greater of the sum of
the positive terms and that of the negative ones. An addition, or the truncation of a term, errs by
less than 2**-23 M, even toward zero. n non-zero terms take at most 1.25 n of those, as in a tensor
core's step of four, and three more allow for the rounding of FP32 products and of wider operands.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sgemmcube._arithmetic import WORD_FORMATS
from sgemmcube._core.operands import FP32Array
from sgemmcube.probe._model import Model
from sgemmcube.probe._search.candidate import OutputFormat
from sgemmcube.probe._search.products import Mask, Products

FP64Array = NDArray[np.float64]

ULP = 2.0**-23
_FP32 = np.finfo(np.float32)
_ENTRIES_IN_A_PANEL = 2**17
_ROUNDINGS_OF_A_SPLIT = 8
"""What a method's own result may be off by, where it stands in for the exact product."""


class Errors(NamedTuple):
    """For each entry of d, its distance from a reference beside what rounding allows."""

    reference: FP32Array
    """NaN where the entry's row or column holds inf or NaN."""
    over_worst: FP32Array
    """Above 1, no order of FP32 sums gives the entry."""
    over_usual: FP32Array
    """Above 1, only an order with far larger partial sums than random signs make could give it."""
    worst: FP32Array
    """The bound behind `over_worst`."""
    bits: float
    """The mean of log2(1 + error / (2**-26 |A||B|)), which a few wild entries hardly move."""

    @property
    def faulty(self) -> Mask:
        """The entries that rounding cannot account for."""
        return self.over_worst > 1


def measure_if_defined(products: Products, model: Model) -> Errors | None:
    """Measure d's errors, or return None if the model's method refuses the operands."""
    try:
        return measure(products, model)
    except ValueError:
        if model.method:
            return None
        raise


def measure(products: Products, model: Model) -> Errors:
    """Measure d against the exact product of the model's words, or its method's own result."""
    words = model.conversion.applied_to(products)
    by_method = (
        model.candidate.multiply(products.a, products.b, None, None) if model.method else None
    )
    least_normal = model.conversion.least_normal
    columns = _Side(words.b, -2, least_normal)
    columns_squared = np.square(columns.sizes)
    reference, over_worst, over_usual, bounds = np.empty((4, *products.d.shape), np.float32)
    bits = 0.0
    for panel in products.panels(_ENTRIES_IN_A_PANEL * products.k):
        part, place = words.rows(panel), np.s_[..., panel, :]
        rows = _Side(part.a, -1, least_normal)
        exact = (
            rows.values @ columns.values if by_method is None else by_method[place].astype(float)
        )
        sizes = rows.sizes @ columns.sizes
        # A tensor core aligns the terms as if a subnormal word were the least normal one.
        aligned_to = least_normal * np.maximum(
            rows.has_subnormal * columns.largest_normal, columns.has_subnormal * rows.largest_normal
        )
        largest_sum = np.maximum((sizes + np.abs(exact)) / 2, aligned_to)
        terms = np.minimum(rows.non_zero, columns.non_zero)
        roundings = 1.25 * terms + 3 + (0 if by_method is None else _ROUNDINGS_OF_A_SPLIT)
        flushed = (2 * terms + 1) * float(_FP32.smallest_normal)
        worst = roundings * ULP * largest_sum + flushed
        # The mean of the partial sums: with random signs, this is over five standard deviations.
        usual_sum = (np.abs(exact) + np.sqrt(np.square(rows.sizes) @ columns_squared)) / 2
        usual = np.minimum(roundings * ULP * np.maximum(usual_sum, aligned_to) + flushed, worst)

        errors = _beyond_rounding(part.d, exact, model.output_format)
        errors[~np.isfinite(part.d) & (largest_sum + worst >= _FP32.max)] = 0
        # An inf or NaN among the words must reach the entry, in any order.
        is_special = rows.is_special | columns.is_special | ~np.isfinite(exact)
        errors = np.where(is_special, np.where(_is_out_of_range(part), 0, np.inf), errors)
        if part.valid is not None:
            errors[~part.valid] = 0

        reference[place], bounds[place] = np.where(is_special, np.nan, exact), worst
        for ratios, bound in ((over_worst, worst), (over_usual, usual)):
            ratios[place] = np.where(is_special, errors, errors / bound)
        unit = sizes * 2.0**-26 + 2.0**-149
        bits += float(np.minimum(np.log2(1 + errors / unit), 32).sum())
    valid = products.d.size if products.valid is None else int(products.valid.sum())
    return Errors(reference, over_worst, over_usual, bounds, bits / valid)


def half_ulp(d: NDArray[Any], output_format: OutputFormat) -> FP64Array:
    """Return how far the rounding of the result may have moved each entry."""
    if output_format == "fp32":
        return np.zeros(d.shape)
    word = WORD_FORMATS[output_format]
    _, exponents = np.frexp(np.maximum(np.abs(d), np.float32(word.least_normal)))
    return np.asarray(np.ldexp(0.5, exponents - word.precision))


def _largest(output_format: OutputFormat) -> float:
    return float(_FP32.max) if output_format == "fp32" else WORD_FORMATS[output_format].largest


def _is_out_of_range(products: Products) -> Mask:
    return ~(np.abs(products.d) < _largest(products.output_format))


def _beyond_rounding(d: FP32Array, exact: FP64Array, output_format: OutputFormat) -> FP64Array:
    """Return the distance from each exact value to the nearest sum that is stored as d's entry."""
    largest = _largest(output_format)
    errors = np.abs(d - exact) - half_ulp(d, output_format)
    # Any sum beyond the format's range is stored as inf, or by some devices as the largest number.
    errors = np.where(np.abs(d) >= largest, np.fmin(errors, largest - np.sign(d) * exact), errors)
    return np.where(np.isnan(d), np.inf, np.maximum(errors, 0))


class _Side:
    """One operand in FP64, with zeros for inf and NaN."""

    def __init__(self, words: FP32Array, k_axis: int, least_normal: float) -> None:
        is_finite = np.isfinite(words)
        self.is_special = ~is_finite.all(k_axis, keepdims=True)
        self.values = np.where(is_finite, words, 0).astype(np.float64)
        self.non_zero = np.count_nonzero(self.values, k_axis, keepdims=True)
        self.sizes = np.abs(self.values)
        self.has_subnormal = ((self.sizes > 0) & (self.sizes < least_normal)).any(
            k_axis, keepdims=True
        )
        largest = self.sizes.max(k_axis, keepdims=True)
        self.largest_normal = np.where(largest < least_normal, 0, largest)
