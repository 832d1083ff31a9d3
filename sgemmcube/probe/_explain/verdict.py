"""Why a result is less accurate than it should be: which rounding accounts for it, or which bug."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sgemmcube._arithmetic import WordFormatName, subscripted
from sgemmcube._core.baselines import FMA_CHAIN
from sgemmcube._core.gemm_call import GemmCall
from sgemmcube.analysis._accuracy import Accuracy
from sgemmcube.probe._explain.causes import find_cause
from sgemmcube.probe._explain.hypotheses import Cause, CauseName
from sgemmcube.probe._explain.judging import Reference
from sgemmcube.probe._explain.location import Pattern, locate
from sgemmcube.probe._explain.references import holds_operands
from sgemmcube.probe._model import Conversion, Model
from sgemmcube.probe._python import spell_method
from sgemmcube.probe._search.products import Products, same

_FP8: tuple[WordFormatName, ...] = ("e4m3", "e5m2")
_OF_A_SPLIT = ("missing correction", "low words")
_LIKE_LOST_BITS = ("narrow accumulator", "result rounding", "truncation")


@dataclass(frozen=True, kw_only=True)
class Fault:
    """The entries of a result that rounding cannot account for.

    Attributes
    ----------
    count : int
        How many there are. A bug spoils more entries than this, if its effect on some is small.
    worst : tuple of int
        The index in d of the entry that lies furthest outside its limit.
    pattern : {"entry", "rows", "columns", "tile", "rows and columns", "scattered", "throughout"}
        The shape that they form. The matrices of a stack are laid over each other.
    rows, columns : tuple of int
        The rows and the columns that hold them; for "rows and columns", those that they fill.
    cause : str or None
        The bug that accounts for them, if one is recognised: "lost terms", "repeated terms", "wrong
        terms", "scale", "addend" (of c, or of a bias that was not given), "missing correction" (of
        a split into words), "low words" (which are wrong, or have wrong weights), "narrow
        accumulator" (or partial sums in 16 bits), "truncation" (of the sums), "result rounding",
        "unwritten" (zero or stale), "inf or NaN", "transposed", or "unrelated" (the result of
        another product).
    facts : dict of str to str
        The same in words, under the labels "Where", "Worst" and "Cause".
    """

    __module__ = "sgemmcube.probe"

    count: int
    worst: tuple[int, ...]
    pattern: Pattern
    rows: tuple[int, ...]
    columns: tuple[int, ...]
    cause: CauseName | None
    facts: dict[str, str]


class Diagnosis(NamedTuple):
    """Both are None for an accurate result."""

    fault: Fault | None = None
    rounding: str | None = None
    """In words, what accounts for the errors if no bug is needed."""


def diagnose(call: GemmCall, given: Accuracy, products: Products, nearest: Reference) -> Diagnosis:
    """Explain the errors of d. `given` judges it for the operands as given, and `nearest` not."""
    if given.accurate:
        return Diagnosis()
    model, accuracy = nearest
    conversion = model.conversion
    if accuracy.accurate and _is_evident(accuracy, given):
        if model.method and (cause := _cause_in_the_split(products, given)):
            return Diagnosis(_fault(call, given, cause))
        return Diagnosis(rounding=_describe_rounding(given, products, nearest))
    words = conversion.applied_to(products)
    is_rounded = not (same(words.a, products.a).all() and same(words.b, products.b).all())
    if not products.d.any() or accuracy.accurate or (not is_rounded and given.result_format):
        conversion, accuracy, is_rounded = Conversion(), given, False
    cause = find_cause(products, conversion, accuracy)
    if (not cause or cause.name in _LIKE_LOST_BITS) and _is_like_an_fp8_engine(call, products):
        return Diagnosis(rounding="some FP8 engines keep only 13 bits of their sums, by design")
    return Diagnosis(_fault(call, accuracy, cause, is_rounded))


def facts_without_fault(
    call: GemmCall, given: Accuracy, products: Products, model: Model
) -> dict[str, str]:
    """Say how large a bug could hide in an accurate result, or what an inaccurate one lacks."""
    if given.accurate:
        unseen = f"a bug that moves a typical entry by less than about {given.unseen:.1g}"
        return {"Unseen": unseen} if given.unseen else {}
    facts, place = {}, locate(given.faulty)
    if place.pattern != "throughout":
        facts = {"Where": place.text, "Worst": describe_worst(call, given)}
    if model.method and (cause := _cause_in_the_split(products, given)):
        facts["Cause"] = cause.text
    return facts


def _cause_in_the_split(products: Products, given: Accuracy) -> Cause | None:
    """Return what is wrong with the low words, if that is why d is inaccurate."""
    cause = find_cause(products, Conversion(), given)
    return cause if cause and cause.name in _OF_A_SPLIT else None


def describe_worst(call: GemmCall, accuracy: Accuracy, is_rounded: bool = False) -> str:
    """Say what the worst entry is, what it should be, and how far off it may be."""
    reference, worst = accuracy.reference, accuracy.worst
    d, exact = float(accuracy.d[worst]), float(reference.expected()[worst])
    digits = reference.precision.precision + 2
    truth = "on the rounded operands it should be" if is_rounded else "it should be"
    entry = subscripted("d", call.index_of(worst))
    text = f"{entry} is {d:.{digits}g}, but {truth} {exact:.{digits}g}"
    if not np.isfinite(d - exact):
        return text
    error, allowed = abs(d - exact), accuracy.tolerance(worst)
    return f"{text}: off by {error:.2g}" + (
        f", where {allowed:.2g} passes" if error > allowed else ""
    )


def _fault(
    call: GemmCall, accuracy: Accuracy, cause: Cause | None, is_rounded: bool = False
) -> Fault:
    place = locate(accuracy.faulty)
    facts = {
        "Where": place.text,
        "Worst": describe_worst(call, accuracy, is_rounded),
        "Cause": cause.text if cause else "not recognised",
    }
    if cause is None and place.pattern == "throughout":
        facts["Cause"] += "; was anything else applied, or were the operands rounded, as to FP8?"
    return Fault(
        count=accuracy.count,
        worst=call.index_of(accuracy.worst),
        pattern=place.pattern,
        rows=place.rows,
        columns=place.columns,
        cause=cause.name if cause else None,
        facts=facts,
    )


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


def _describe_rounding(given: Accuracy, products: Products, nearest: Reference) -> str:
    model, accuracy = nearest
    conversion, clauses = model.conversion, []
    if model.method:
        clauses.append(f"the operands were split much as {spell_method(model.method)} splits them")
    elif conversion.word_format and not holds_operands(conversion.word_format, products):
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
    formats = (x for x in _FP8 if x != call.stored_as and holds_operands(x, products))
    return any(call._replace(stored_as=name).judge().accurate for name in formats)
