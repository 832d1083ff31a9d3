"""Where the faulty entries of a result lie."""

from typing import Literal, NamedTuple

import numpy as np

from sgemmcube._text import plural
from sgemmcube.probe._search.orders import Indices
from sgemmcube.probe._search.products import Mask

Pattern = Literal["entry", "rows", "columns", "tile", "rows and columns", "scattered", "throughout"]

# A fault hides in the entries where its effect happens to be small, so none of these is 1.
_DENSE, _NEARLY_ALL = 0.4, 0.75
_MOST_RUNS = 6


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
