"""Each entry's error, as the rule of accuracy counts it."""

import math

import numpy as np

from sgemmcube._arithmetic import WordFormat
from sgemmcube.analysis._arrays import Doubles, Mask, Reals
from sgemmcube.analysis._reference import Index, ReferenceProduct

_FP8_PRECISION = 4


@np.errstate(all="ignore")
def scaled_errors(
    reference: ReferenceProduct, d: Reals, result_format: WordFormat | None, part: Index = ...
) -> Doubles:
    """Return z: how far each entry is from any sum that is stored as it, over `reference.scale`."""
    z = reference.errors(d, part)
    np.abs(z, out=z)
    if result_format:
        z -= half_ulp(d, result_format)
        np.maximum(z, 0, out=z)
    if _is_fp8(result_format) or not np.isfinite(z.sum()):
        z = np.fmin(z, _errors_of_overflows(reference, d, result_format, part))
    z /= reference.scale[part]
    if reference.special is not None:
        is_right = _are_special_values_right(reference.special[part], d, result_format)
        z = np.where(reference.finite[part], z, np.where(is_right, 0, np.inf))
    return z


def half_ulp(d: Reals, result_format: WordFormat | None) -> Doubles:
    """Return how far rounding to a format narrower than FP32 may have moved each entry."""
    if result_format is None:
        return np.zeros(d.shape)
    _, exponents = np.frexp(np.maximum(np.abs(d), result_format.least_normal, dtype=np.float64))
    return np.asarray(np.ldexp(0.5, exponents - result_format.precision))


def root_mean_square(z: Doubles, counted: Mask) -> float:
    """Return that of the counted entries, or 0 if there are none."""
    values = z.reshape(-1) if counted.all() else z[counted]
    return math.sqrt(np.einsum("i,i", values, values) / values.size) if values.size else 0.0


def _errors_of_overflows(
    reference: ReferenceProduct, d: Reals, result_format: WordFormat | None, part: Index
) -> Doubles:
    """Return the error of each entry if it is taken for an overflow, and inf where it cannot be."""
    exact, largest = reference.exact[part], float(reference.precision.max)
    threshold = result_format.overflow_threshold if result_format else largest
    is_overflow = np.isinf(d)
    if result_format and _is_fp8(result_format):  # conversions to FP8 saturate, or give NaN
        is_overflow = ~(np.abs(d) < result_format.largest)
    toward_d = np.where(np.isnan(d), np.abs(exact), np.sign(d) * exact)
    errors = np.where(is_overflow, np.maximum(threshold - toward_d, 0), np.inf)
    # In some order, a partial sum is that of all the positive terms, or of all the negative ones.
    partial_sum = reference.magnitudes[part] / 2 + np.abs(exact) / 2
    sums_may_overflow = ~(partial_sum < largest * min(abs(reference.alpha) or 1, 1))
    return np.where(sums_may_overflow & ~np.isfinite(d), 0, errors)


def _are_special_values_right(special: Doubles, d: Reals, result_format: WordFormat | None) -> Mask:
    is_right = (d == special) | (np.isnan(d) & np.isnan(special))
    if result_format and _is_fp8(result_format):
        is_right |= np.isinf(special) & ~(np.sign(special) * d < result_format.largest)
    return np.asarray(is_right)


def _is_fp8(result_format: WordFormat | None) -> bool:
    return result_format is not None and result_format.precision <= _FP8_PRECISION
