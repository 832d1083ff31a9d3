"""Naming the bug behind the wrong entries of a result."""

from itertools import chain

import numpy as np

from sgemmcube._arithmetic import FP16
from sgemmcube.analysis._accuracy import Accuracy
from sgemmcube.probe._explain.computed_causes import Cause, SampledSums
from sgemmcube.probe._mistakes import is_transposed, is_unrelated, unwritten
from sgemmcube.probe._model import Conversion
from sgemmcube.probe._search.products import Products

_USUAL_CONVERSIONS = (Conversion(), Conversion("tf32"), Conversion("bf16"))
_SIDE = 256
_FEW_BITS = 18
"""A sum of a few 16-bit numbers mostly has no more significant bits than this."""

TRANSPOSED = Cause("transposed", "d is the transpose of the product")


def find_cause(products: Products, conversion: Conversion, accuracy: Accuracy) -> Cause | None:
    """Name the bug that accounts for the faulty entries, if one does.

    `accuracy` holds d to the product of the operands after `conversion`.
    """
    faulty = accuracy.faulty
    if cause := _gross_mistake(products, accuracy):
        return cause
    sample = SampledSums(products, conversion, accuracy)
    if cause := _wrong_rounding_of_the_result(sample):
        return cause
    # Large errors hide how the operands were rounded, so each usual rounding is tried too.
    others = (SampledSums(products, x, accuracy) for x in _USUAL_CONVERSIONS if x != conversion)
    for each in chain([sample], others):
        if cause := each.recognised_bug():
            return cause
    if cause := _added_bias(products, accuracy):
        return cause
    if np.count_nonzero(faulty) > 3 and is_unrelated(conversion.applied_to(products), faulty):
        if faulty.mean() > 0.75:
            return Cause("unrelated", "d is the result of other operands, or in another layout")
        return Cause("unwritten", "they bear no relation to the product, as if they were stale")
    return sample.wrong_run() or (_lost_bits(sample) if faulty.mean() > 0.05 else None)


def cause_in_the_split(products: Products, accuracy: Accuracy) -> Cause | None:
    """Return what is wrong with the low words, if that is why d is inaccurate."""
    cause = find_cause(products, Conversion(), accuracy)
    return cause if cause and cause.name in ("missing correction", "low words") else None


def _gross_mistake(products: Products, accuracy: Accuracy) -> Cause | None:
    faulty, narrow = accuracy.faulty, accuracy.result_format
    d = products.d[faulty]
    if np.mean(~np.isfinite(d) | ~accuracy.reference.finite[faulty]) > 0.5:
        if np.isfinite(d).all():
            return Cause("inf or NaN", "an inf or NaN in the operands did not reach them")
        is_too_large = max(np.abs(products.a).max(), np.abs(products.b).max()) > FP16.largest
        what = "a partial sum" if narrow is FP16 else "an operand" if is_too_large else None
        overflow = f", or as if {what} overflowed FP16" if what else ""
        return Cause("inf or NaN", f"they are inf or NaN, as if never written{overflow}")
    if is_transposed(products):
        return TRANSPOSED
    if np.array_equal(unwritten(products.d, faulty), faulty):
        is_tiny = any(not Conversion("fp16").words(x).any() for x in (products.a, products.b))
        underflow = ", or as if an operand underflowed FP16" if is_tiny else ""
        return Cause("unwritten", f"they are all zero, as if never written{underflow}")
    if narrow and (np.abs(d) == narrow.largest).all():
        return Cause("result rounding", f"they saturate at the largest {narrow.name} number")
    return None


def _wrong_rounding_of_the_result(sample: SampledSums) -> Cause | None:
    """Recognise entries that are the neighbour, toward zero, of the right number."""
    shortfalls = np.sign(sample.exact) * (sample.exact - sample.sums)
    is_cut = (shortfalls > 0) & (shortfalls <= 2 * sample.half_ulps + sample.fp32_errors)
    if sample.result_format and is_cut.size > 3 and is_cut.all():
        name = sample.result_format.name
        return Cause("result rounding", f"they are rounded to {name} toward zero, not to nearest")
    return None


def _added_bias(products: Products, accuracy: Accuracy) -> Cause | None:
    """Recognise errors that are the same all along each column, or each row."""
    corner = (0,) * (products.d.ndim - 2) + np.s_[:_SIDE, :_SIDE]
    errors = accuracy.reference.errors(products.d[corner], corner)
    for line, axis in ("column", 0), ("row", 1):
        rest = errors - errors.mean(axis, keepdims=True)
        is_enough = errors.shape[axis] > 3 and accuracy.faulty[corner].mean() > 0.25
        if is_enough and np.linalg.norm(rest) < 0.05 * np.linalg.norm(errors):
            # Truncation moves sums that are all alike by the same amount too.
            if np.abs(errors).mean() < 0.01 * np.abs(products.d[corner]).mean():
                return None
            advice = "; pass it as c" if products.c is None else ""
            text = f"each {line} is off by one amount, as if a bias were added{advice}"
            return Cause("addend", text)
    return None


def _lost_bits(sample: SampledSums) -> Cause | None:
    """Recognise sums that keep too few bits, from the size and the sign of their errors."""
    errors, k = sample.sums - sample.exact, sample.products.k
    relative = np.median(np.abs(errors) / (sample.sizes + np.abs(sample.exact)))
    narrow = sample.result_format
    fractions, _ = np.frexp(sample.products.d)
    has_few_bits = np.mean(np.ldexp(fractions, _FEW_BITS) % 1 == 0) > 0.75
    # Only a narrow result can come from an accumulator that was rounded all along k.
    most = min(2.0**-narrow.precision * max(np.sqrt(k), 4), 0.25) if narrow else 2.0**-7
    if has_few_bits and relative < most:
        kept_in = narrow.name if narrow and narrow.precision >= 8 else "16 bits"
        text = f"the errors are like those of partial sums, or an accumulator, kept in {kept_in}"
        if sample.products.c is not None:
            text += ", as when the product is rounded before c is added"
        return Cause("narrow accumulator", text)
    if relative < k * 2.0**-23 and np.mean(errors * sample.exact < 0) > 0.75:
        text = (
            "the errors lean toward zero, as when a tensor core cuts off its sums; "
            "add up short runs of k outside it, in FP32"
        )
        return Cause("truncation", text)
    return None
