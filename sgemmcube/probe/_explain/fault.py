"""The verdict on a result that nothing gives exactly: can rounding account for it?"""

from dataclasses import dataclass

import numpy as np

from sgemmcube._arithmetic import subscripted
from sgemmcube.probe._explain.bounds import Errors
from sgemmcube.probe._explain.causes import CauseName, Suspects
from sgemmcube.probe._explain.location import Pattern, locate
from sgemmcube.probe._explain.model import Model
from sgemmcube.probe._search.products import Products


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


def find_fault(
    products: Products, model: Model, errors: Errors, shape: tuple[int, ...]
) -> tuple[Fault | None, bool]:
    """Return the fault, if any, and whether errors that are no fault are still suspiciously large.

    The worst case grows with k squared, and at a long k it would hide a lost term. So errors above
    the usual ones are a fault too, if a known bug accounts for them.
    """
    marked = errors.over_usual > 1
    if not marked.any():
        return None, False
    suspects = Suspects(products, model, errors, marked)
    cause = suspects.cause()
    if not errors.faulty.any() and (cause is None or cause.name in _NEED_A_FAULT):
        return None, suspects.exceed_their_partial_sums()
    if cause is None:
        marked = errors.faulty
        cause = Suspects(products, model, errors, marked).cause()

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


_NEED_A_FAULT = ("unrelated", "unwritten", "result rounding", "scale", "transposed")
"""A sound sum that cancels badly can look like these, so they prove nothing by themselves."""
