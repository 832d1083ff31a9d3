"""The place and cause of an inaccurate result, in a second or two, with no search for its bits."""

import numpy as np

from sgemmcube._arithmetic import collected_range_warnings
from sgemmcube._core.gemm_call import GemmCall
from sgemmcube._host.threads import one_blas_thread
from sgemmcube._text import percent, ratio_text
from sgemmcube.analysis._accuracy import Accuracy
from sgemmcube.analysis._baseline import sample_of
from sgemmcube.probe._explain.causes import TRANSPOSED
from sgemmcube.probe._explain.judging import products_of
from sgemmcube.probe._explain.location import locate
from sgemmcube.probe._explain.references import References
from sgemmcube.probe._explain.verdict import describe_worst, diagnose
from sgemmcube.probe._mistakes import is_transposed
from sgemmcube.probe._search.measurement import Measurement

_MOST_TERMS, _LONGEST_K = 2**25, 2**17
_SHOWS_IN_FP32 = 2.0**24
"""The search works in FP32, and so sees no smaller scaled error of an FP64 result."""


def failure_facts(call: GemmCall, accuracy: Accuracy) -> dict[str, str]:
    """Return labelled lines: how many entries fail, the worst one, their place and the cause."""
    count, size = accuracy.count, call.d.size
    facts = {
        "Mismatched": f"{count} / {size} entries ({percent(count / size)})",
        "Worst": describe_worst(call, accuracy),
    }
    if accuracy.typical > accuracy.limits.typical and accuracy.largest <= accuracy.limits.largest:
        excess = ratio_text(accuracy.excess)
        facts["Typical"] = f"no entry is far off, but together they err by {excess} times the limit"
    facts["Where"] = locate(accuracy.faulty).text
    if accuracy.reference.k > _LONGEST_K:
        return facts | {"Cause": f"not sought beyond k = {_LONGEST_K}"}
    if not (accuracy.reference.k and _fits_fp32(call, accuracy)):
        return facts
    with collected_range_warnings(), one_blas_thread():
        return facts | _place_and_cause(call, accuracy)


def _place_and_cause(call: GemmCall, accuracy: Accuracy) -> dict[str, str]:
    """A large product is diagnosed on some rows and columns, of which half are its worst."""
    a, b, part = sample_of(accuracy.reference, accuracy.scaled_errors, _MOST_TERMS)
    is_whole = part is ...
    if not is_whole:
        if is_transposed(products_of(call)):
            return {"Cause": TRANSPOSED.text}
        d, c = call.d[part], None if call.c is None else call.c[part]
        call = call._replace(a=a, b=b, d=d, c=c, shape=d.shape)
    if call.is_fp64 or not is_whole:
        call = call._replace(is_fp64=False)
        accuracy = call.judge()
        if accuracy.accurate:
            return {"Cause": f"the errors are those of {accuracy.baseline or 'float32'}"}
    products = products_of(call)
    nearest = References(Measurement(products), call.stored_as).best()
    fault, rounding = diagnose(call, accuracy, products, nearest)
    if fault is None:
        return {"Cause": str(rounding)}
    return {label: fault.facts[label] for label in (("Where", "Cause") if is_whole else ("Cause",))}


def _fits_fp32(call: GemmCall, accuracy: Accuracy) -> bool:
    if not call.is_fp64:
        return True
    extremes = (np.abs(x).max(initial=0, where=np.isfinite(x)) for x in (call.a, call.b))
    return accuracy.largest > _SHOWS_IN_FP32 and all(2.0**-60 < x < 2.0**60 for x in extremes)
