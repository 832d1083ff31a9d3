"""Why a result is less accurate than it should be: which rounding accounts for it, or which bug.

Nothing here searches for the result's bits, so `assert_product` can afford it too.
"""

from typing import NamedTuple

import numpy as np

from sgemmcube._arithmetic import WordFormatName, collected_range_warnings
from sgemmcube._core.baselines import FMA_CHAIN, holds
from sgemmcube._core.gemm_call import GemmCall
from sgemmcube._host.threads import one_blas_thread
from sgemmcube._text import percent, ratio_text
from sgemmcube.analysis._accuracy import Accuracy
from sgemmcube.analysis._baseline import sample_of
from sgemmcube.probe._explain.causes import TRANSPOSED, cause_in_the_split, find_cause
from sgemmcube.probe._explain.fault import Fault, describe_worst, fault_of, locate
from sgemmcube.probe._explain.roundings import NearestProduct, Roundings
from sgemmcube.probe._mistakes import is_transposed
from sgemmcube.probe._model import Conversion
from sgemmcube.probe._python import spell_method
from sgemmcube.probe._search.measurement import Measurement
from sgemmcube.probe._search.products import Products

_MOST_TERMS, _LONGEST_K = 2**25, 2**17
_SHOWS_IN_FP32 = 2.0**24
"""The least scaled error of an FP64 result that still shows once it is rounded to FP32."""
_FP8: tuple[WordFormatName, ...] = ("e4m3", "e5m2")
_LIKE_LOST_BITS = ("narrow accumulator", "result rounding", "truncation")


class Diagnosis(NamedTuple):
    """Both are None for an accurate result."""

    fault: Fault | None = None
    rounding: str | None = None
    """In words, what accounts for the errors if no bug is needed."""


def diagnose(call: GemmCall, given: Accuracy, nearest: NearestProduct | None = None) -> Diagnosis:
    """Explain the errors of d. `given` judges it for the operands as given, and `nearest` not."""
    if given.accurate:
        return Diagnosis()
    if not shows_in_fp32(call, given):
        return Diagnosis(fault_of(call, given, None))
    if call.is_fp64:
        in_fp32 = call._replace(is_fp64=False)
        if not (accuracy := in_fp32.judge()).accurate:
            return diagnose(in_fp32, accuracy, nearest)
        if given.faulty.mean() < 0.5:
            return Diagnosis(fault_of(call, given, None))
        return Diagnosis(rounding=f"the errors are those of {accuracy.baseline or 'float32'}")

    products = Products.of(call)
    model, accuracy = nearest = nearest or Roundings(Measurement(products), call.stored_as).best()
    if accuracy.accurate and _is_evident(accuracy, given):
        if model.method and (cause := cause_in_the_split(products, given)):
            return Diagnosis(fault_of(call, given, cause))
        return Diagnosis(rounding=_describe_rounding(given, products, nearest))
    conversion = model.conversion
    is_rounded = conversion.changes(products)
    if not products.d.any() or accuracy.accurate or (not is_rounded and given.result_format):
        conversion, accuracy, is_rounded = Conversion(), given, False
    cause = find_cause(products, conversion, accuracy)
    if (not cause or cause.name in _LIKE_LOST_BITS) and _is_like_an_fp8_engine(call, products):
        return Diagnosis(rounding="some FP8 engines keep only 13 bits of their sums, by design")
    return Diagnosis(fault_of(call, accuracy, cause, is_rounded))


def failure_facts(call: GemmCall, accuracy: Accuracy) -> dict[str, str]:
    """Return, within seconds, labelled lines on the failing entries: how many, where and why."""
    count, size = accuracy.count, call.d.size
    facts = {
        "Mismatched": f"{count} / {size} entries ({percent(count / size)})",
        "Worst": describe_worst(call, accuracy),
    }
    if accuracy.typical > accuracy.limits.typical and accuracy.largest <= accuracy.limits.largest:
        excess = ratio_text(accuracy.excess)
        facts["Typical"] = f"no entry is far off, but together they err by {excess} times the limit"
    facts["Where"] = locate(accuracy.faulty).text
    if not 0 < accuracy.reference.k <= _LONGEST_K:
        return facts | {"Cause": f"sought only from k = 1 to {_LONGEST_K}"}

    # A large product is diagnosed on some rows and columns, of which half are its worst.
    a, b, part = sample_of(accuracy.reference, accuracy.scaled_errors, _MOST_TERMS)
    with collected_range_warnings(), one_blas_thread():
        if part is not ...:
            if is_transposed(Products.of(call)):
                return facts | {"Cause": TRANSPOSED.text}
            d, c = call.d[part], None if call.c is None else call.c[part]
            call = call._replace(a=a, b=b, d=d, c=c, shape=d.shape)
            accuracy = call.judge()
        fault, rounding = diagnose(call, accuracy)
    if fault and part is ...:  # rounded operands may make every entry fail, and a bug only some
        facts["Where"] = fault.facts["Where"]
    rounding = rounding or f"the errors are those of {accuracy.baseline or 'float32'}"
    return facts | {"Cause": fault.facts["Cause"] if fault else rounding}


def shows_in_fp32(call: GemmCall, given: Accuracy) -> bool:
    """Say whether a call keeps its errors when it is rounded to FP32, in which the search works."""
    if not call.is_fp64:
        return True
    extremes = (np.abs(x).max(initial=0, where=np.isfinite(x)) for x in (call.a, call.b))
    is_in_range = all(not x or 2.0**-60 < x < 2.0**60 for x in extremes)
    return is_in_range and (given.largest > _SHOWS_IN_FP32 or holds("fp32", call.d))


def _is_evident(accuracy: Accuracy, given: Accuracy) -> bool:
    """Say whether a rounding of the operands, for which d is accurate, shows in d.

    It does not if it leaves nothing of the product. Nor does it if it only admits the engines that
    truncate as baselines, while d follows the product of the given operands more closely.
    """
    if accuracy.zeros_would_pass:
        return False
    if not accuracy.baseline:
        return True
    if accuracy.limits.typical == np.inf:  # too few distinct entries to tell
        return False
    rounded, unrounded = (
        np.std(x.reference.errors(x.d) / x.reference.scale) for x in (accuracy, given)
    )
    return not rounded > 1.05 * unrounded


def _describe_rounding(given: Accuracy, products: Products, nearest: NearestProduct) -> str:
    model, accuracy = nearest
    conversion, clauses = model.conversion, []
    if model.method:
        clauses.append(f"the operands were split much as {spell_method(model.method)} splits them")
    elif conversion.word_format and not products.are_words(conversion.word_format):
        clauses.append(f"the operands were {conversion.describe()}")
    elif conversion.flush:
        clauses.append("subnormal operands were flushed to zero")
    if accuracy.result_format and not given.result_format:
        clauses.append(f"the result was rounded to {accuracy.result_format.name}")
    if clauses and accuracy.baseline not in (None, FMA_CHAIN.name):
        clauses.append("the sums were cut off as a tensor core cuts them")
    return ", and ".join(clauses) or f"the errors are those of {accuracy.baseline or 'float32'}"


def _is_like_an_fp8_engine(call: GemmCall, products: Products) -> bool:
    """Say whether the operands are FP8 values in a wider dtype, and d is accurate for FP8."""
    formats = (x for x in _FP8 if x != call.stored_as and products.are_words(x))
    return any(call._replace(stored_as=name).judge().accurate for name in formats)
