"""The table in which every experiment returns its numbers."""

from collections.abc import Callable, Iterable, Mapping, Set
from itertools import chain

import numpy as np
from numpy.typing import NDArray

Cell = str | int | float | None
TableRow = Mapping[str, Cell]
Numbers = NDArray[np.float64]
Condition = Cell | Set[Cell] | Callable[[float], bool]
"""What a cell must equal or be among, or a test that it must pass."""


def between(lowest: float, highest: float = np.inf) -> Condition:
    """The condition that a cell lies in a closed interval."""
    return lambda value: lowest <= value <= highest


class Table:
    """Rows with the same columns. A cell is None where its column does not apply to its row."""

    def __init__(self, rows: Iterable[TableRow], columns: Iterable[str] = ()) -> None:
        given = list(rows)
        # The row with the most cells sets the order of the columns. Otherwise a first row with few
        # labels, such as SGEMM's, would put the other labels after the errors.
        fullest_first = sorted(given, key=len, reverse=True)
        self.columns = list(dict.fromkeys(chain(columns, *fullest_first)))
        self.rows = [{name: row.get(name) for name in self.columns} for row in given]

    def where(self, **conditions: Condition) -> "Table":
        """Keep the rows that meet every condition. A cell that is None meets any."""
        kept = Table((), self.columns)
        kept.rows = self.rows
        for name, condition in conditions.items():
            meets = _test(condition)
            kept.rows = [row for row in kept.rows if (cell := row[name]) is None or meets(cell)]
        return kept

    def distinct(self, column: str) -> list[Cell]:
        """Return a column's values, each once, in order of appearance."""
        return list(dict.fromkeys(row[column] for row in self.rows))

    def numbers(self, column: str, **conditions: Condition) -> Numbers:
        """Return a column of the rows that meet the conditions, of which there must be some."""
        rows = self.where(**conditions).rows
        if not rows:
            raise LookupError(f"no row has {conditions}")
        return np.array([row[column] for row in rows], dtype=np.float64)


def _test(condition: Condition) -> Callable[[str | float], bool]:
    if callable(condition):
        return lambda cell: condition(float(cell))
    return (condition if isinstance(condition, Set) else {condition}).__contains__
