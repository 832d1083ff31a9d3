"""The entries of a result that rounding cannot account for: where they lie, and the worst."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from sgemmcube._arithmetic import subscripted
from sgemmcube._core.gemm_call import GemmCall
from sgemmcube._text import plural
from sgemmcube.analysis._accuracy import Accuracy
from sgemmcube.probe._explain.computed_causes import Cause, CauseName
from sgemmcube.probe._search.orders import Indices
from sgemmcube.probe._search.products import Mask

Pattern = Literal["entry", "rows", "columns", "tile", "rows and columns", "scattered", "throughout"]

# A fault hides in the entries where its effect happens to be small, so none of these is 1.
_DENSE, _NEARLY_ALL = 0.4, 0.75
_MOST_RUNS = 6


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


def fault_of(
    call: GemmCall, accuracy: Accuracy, cause: Cause | None, is_rounded: bool = False
) -> Fault:
    """Return the fault that fails the rule. `is_rounded` if it judged rounded operands."""
    place = locate(accuracy.faulty)
    facts = {
        "Where": place.text,
        "Worst": describe_worst(call, accuracy, is_rounded),
        "Cause": cause.text if cause else "not recognised",
    }
    if cause is None and place.pattern == "throughout" and not call.is_fp64:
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


class Location(NamedTuple):
    """The shape that the faulty entries form, its rows and columns, and a phrase for it."""

    pattern: Pattern
    rows: tuple[int, ...]
    columns: tuple[int, ...]
    text: str


def locate(faulty: Mask) -> Location:
    """Describe the marked entries. The matrices of a stack are laid over each other."""
    stack = faulty.reshape(-1, *faulty.shape[-2:])
    found = _in_matrix(np.asarray(stack.any(axis=0)))
    if len(stack) == 1:
        return found
    affected = np.flatnonzero(stack.any(axis=(1, 2)))
    which = (
        "every matrix" if affected.size == len(stack) else _spell("matrix", "matrices", affected)
    )
    return found._replace(text=f"{found.text}, in {which} of the stack")


def _in_matrix(faulty: Mask) -> Location:
    m, n = faulty.shape
    rows, columns = np.flatnonzero(faulty.any(axis=1)), np.flatnonzero(faulty.any(axis=0))
    count = np.count_nonzero(faulty)
    some_rows, some_columns = rows.size < _NEARLY_ALL * m, columns.size < _NEARLY_ALL * n
    is_dense = count >= _DENSE * rows.size * columns.size

    def location(pattern: Pattern, text: str) -> Location:
        text = text.format(_spell("row", "rows", rows), _spell("column", "columns", columns))
        return Location(pattern, tuple(rows.tolist()), tuple(columns.tolist()), text)

    if count == 1:
        return location("entry", "at {} and {}")
    if is_dense and some_rows and some_columns and count >= 4:
        is_edge = rows[-1] == m - 1 or columns[-1] == n - 1
        return location("tile", f"in the {'edge tile' if is_edge else 'tile'} of {{}} and {{}}")
    if some_rows != some_columns:
        return location("rows", "in {0}") if some_rows else location("columns", "in {1}")

    # Partial tiles along both edges leave whole rows and whole columns wrong.
    whole_rows, whole_columns = (faulty.mean(axis) > _NEARLY_ALL for axis in (1, 0))
    rest = faulty[~whole_rows][:, ~whole_columns]
    if (whole_rows.any() or whole_columns.any()) and rest.size > 1 and not rest.any():
        rows, columns = np.flatnonzero(whole_rows), np.flatnonzero(whole_columns)
        if rows.size and columns.size:
            return location("rows and columns", "in {} and in {}")
    if some_rows or count < _DENSE * faulty.size / 4:
        return location("scattered", f"scattered over {rows.size} rows and {columns.size} columns")
    return location("throughout", "throughout the result")


def _spell(one: str, many: str, indices: Indices) -> str:
    """List indices, with each run of neighbours as its ends."""
    runs = np.split(indices, np.flatnonzero(np.diff(indices) > 1) + 1)
    words = [f"{run[0]} to {run[-1]}" if run.size > 1 else str(run[0]) for run in runs]
    more = f" and {sum(map(len, runs[_MOST_RUNS:]))} more" if len(runs) > _MOST_RUNS else ""
    return f"{plural(indices.size, one, many)} {', '.join(words[:_MOST_RUNS])}{more}"
