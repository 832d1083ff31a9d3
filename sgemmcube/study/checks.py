"""A check: a quantity from an experiment's table, and the interval in which it must lie."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sgemmcube.study.table import Condition, Numbers, Table, between

Quantity = Callable[[Table], Numbers | float]
Selection = str | Mapping[str, Condition]
"""Some rows of a table. A string names a method."""

# The paper says "outperforms" and "comparable" without numbers. These are ours, as error ratios.
BEATS = 0.85
COMPARABLE = 2.0

MISSED = "[missed]"
"""The first word of the evidence of a check that is not met."""


class Sweep(NamedTuple):
    """A range of a column that the paper leaves open, so that each point of it counts alone."""

    column: str
    symbol: str
    lowest: float = -math.inf
    highest: float = math.inf

    def parts(self, table: Table) -> dict[str, Table]:
        """Return the rows of each point, under the point's name."""
        rows = table.where(**{self.column: between(self.lowest, self.highest)})
        points = [point for point in rows.distinct(self.column) if point is not None]
        if not points:
            raise LookupError(f"no row lies in {self}")
        return {str(point): rows.where(**{self.column: point}) for point in points}


@dataclass(frozen=True)
class Check:
    """A quantity, all of whose values must lie in a closed interval. NaN lies in none."""

    what: str
    quantity: Quantity
    at_least: float = -math.inf
    at_most: float = math.inf
    over: Sweep | None = None

    def apply(self, table: Table) -> tuple[list[bool], str]:
        """Return whether the check is met, at each point of its sweep, and its line of evidence."""
        parts = self.over.parts(table) if self.over else {"": table}
        with np.errstate(all="ignore"):
            found = {point: np.ravel(self.quantity(rows)) for point, rows in parts.items()}
        met = [bool(np.all((self.at_least <= x) & (x <= self.at_most))) for x in found.values()]

        every = np.concatenate(list(found.values()))
        outcome = "[met]" if all(met) else MISSED
        line = f"{outcome} {self.what}: {span(every)} (needs {self._rule}"
        if self.over:
            points = list(found)
            line += f" for {self.over.symbol} from {points[0]} to {points[-1]}"
            if any(met) and not all(met):
                missed = (point for point, is_met in zip(points, met, strict=True) if not is_met)
                line += f"; misses at {', '.join(missed)}"
        return met, line + ")"

    @property
    def _rule(self) -> str:
        if self.at_most == math.inf:
            return f"at least {self.at_least:.3g}"
        if self.at_least == -math.inf:
            return f"at most {self.at_most:.3g}"
        return span(np.array([self.at_least, self.at_most]))


def values(column: str, **where: Condition) -> Callable[[Table], Numbers]:
    """The quantity that is a column of some rows."""
    return lambda table: table.numbers(column, **where)


def ratio(
    of: Selection, to: Selection, column: str = "error", /, **where: Condition
) -> Callable[[Table], Numbers]:
    """The quantity that is one selection's values over another's, row by row."""
    above, below = (
        values(column, **where, **({"method": rows} if isinstance(rows, str) else rows))
        for rows in (of, to)
    )
    return lambda table: above(table) / below(table)


def spread(column: str, **where: Condition) -> Quantity:
    """The quantity that is the largest value of some rows over their smallest."""

    def quantity(table: Table) -> float:
        numbers = table.numbers(column, **where)
        return float(numbers.max() / numbers.min())

    return quantity


def span(numbers: Numbers, digits: int = 3) -> str:
    """Say "least to most", or one number if those read the same."""
    ends = (
        f"{end:.0f}" if 10**digits <= abs(end) < 1e6 else f"{end:.{digits}g}"
        for end in (numbers.min(), numbers.max())
    )
    return " to ".join(dict.fromkeys(ends))
