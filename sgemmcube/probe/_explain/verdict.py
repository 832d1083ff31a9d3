"""The verdict on a result: can rounding account for its errors, and if not, which bug can?"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sgemmcube._arithmetic import subscripted
from sgemmcube.analysis import relative_error
from sgemmcube.probe._explain.best_fit import BestFit
from sgemmcube.probe._explain.bounds import Errors, half_ulp
from sgemmcube.probe._explain.causes import CauseName, SampledErrors
from sgemmcube.probe._explain.location import Pattern, locate
from sgemmcube.probe._model import Model
from sgemmcube.probe._search.products import Products

_NEED_A_FAULT = ("unrelated", "unwritten", "result rounding", "scale", "transposed")
"""A correct sum that cancels badly can look like these causes, so they prove nothing alone."""


@dataclass(frozen=True, kw_only=True)
class Fault:
    """The entries of a result that rounding cannot account for.

    Attributes
    ----------
    count : int
        How many there are. A bug spoils more entries than this, if its effect on some is small.
    worst : tuple of int
        The index in d of the entry that lies furthest outside its bound.
    pattern : {"entry", "rows", "columns", "tile", "rows and columns", "scattered", "throughout"}
        The shape that they form. The matrices of a stack are laid over each other.
    rows, columns : tuple of int
        The rows and the columns that hold them; for "rows and columns", those that they fill.
    cause : str or None
        The bug that accounts for them, if one is recognised: "lost terms", "repeated terms",
        "scale", "low words" (the corrections of an FP16 split have wrong weights), "narrow
        accumulator", "result rounding", "unwritten" (zero or stale), "inf or NaN", "transposed",
        or "unrelated" (the result of another product).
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


class Verdict(NamedTuple):
    """What is wrong with a result, if anything is."""

    fault: Fault | None
    is_suspect: bool
    """Whether the errors are within the worst case, but far above the usual ones."""
    facts: dict[str, str]
    """For a result without a fault, how large its errors are."""


def judge(products: Products, best: BestFit, shape: tuple[int, ...]) -> Verdict:
    """Judge a result by its errors from the nearest reference. `shape` is the caller's of d."""
    if best.reference is None:
        return Verdict(None, False, {})
    reference, errors = best.reference
    fault, is_suspect = _find_fault(products, reference, errors, shape)
    if fault or not best.misses:
        return Verdict(fault, False, {})
    return Verdict(None, is_suspect, _describe_errors(products, errors))


def _find_fault(
    products: Products, model: Model, errors: Errors, shape: tuple[int, ...]
) -> tuple[Fault | None, bool]:
    """Return the fault, if any, and whether errors that are no fault are still suspiciously large.

    The worst case grows with k squared, and at a long k it would hide a lost term. So errors above
    the usual ones are a fault too, if a known bug accounts for them.
    """
    marked = errors.over_usual > 1
    if not marked.any():
        return None, False
    sample = SampledErrors(products, model, errors, marked)
    cause = sample.cause()
    if not errors.faulty.any() and (cause is None or cause.name in _NEED_A_FAULT):
        return None, sample.exceed_their_partial_sums()
    if cause is None:
        marked = errors.faulty
        cause = SampledErrors(products, model, errors, marked).cause()

    worst = int(np.argmax(np.where(marked, errors.over_worst, 0)))
    index = tuple(map(int, np.unravel_index(worst, shape)))
    given, exact, bound = (x.flat[worst] for x in (products.d, errors.reference, errors.worst))
    place = locate(marked)
    facts = {
        "Where": place.text,
        "Worst": f"{subscripted('d', index)} is {given:.7g}, but the product is {exact:.7g}",
        "Cause": cause.text if cause else "not recognised",
    }
    if cause is None and place.pattern == "throughout":
        facts["Cause"] += "; was a bias added, or were the operands rounded otherwise, as to FP8?"
    if np.isfinite(given - exact) and errors.faulty.any():
        facts["Worst"] += f", from which FP32 sums stray by at most {bound:.2g}"
    fault = Fault(
        count=int(marked.sum()),
        worst=index,
        pattern=place.pattern,
        rows=place.rows,
        columns=place.columns,
        cause=cause.name if cause else None,
        facts=facts,
    )
    return fault, False


def _describe_errors(products: Products, errors: Errors) -> dict[str, str]:
    """Say how large the errors of a sound result are, and how large a bug could hide in them."""
    finite = np.isfinite(errors.reference) & np.isfinite(products.d)
    exact = errors.reference[finite].astype(np.float64)
    if not exact.any():
        return {}
    relative = relative_error(products.d[finite], exact)
    unseen = errors.worst[finite] + half_ulp(products.d[finite], products.output_format)
    return {
        "Errors": f"{relative:.1e} in the Frobenius norm, from the exact product of those operands",
        "Unseen": f"a bug that moves an entry by less than about {np.median(unseen):.1g}",
    }
