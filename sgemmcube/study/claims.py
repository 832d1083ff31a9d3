"""A claim of the paper, and the one rule that turns a run's numbers into its verdict."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from sgemmcube.study.table import Condition, Numbers, Table

Quantity = Callable[[Table], Numbers | float]
Selection = str | Mapping[str, Condition]
"""Some rows of a table. A string names a method."""

# The paper says "outperforms" and "comparable" without numbers. These are ours, as error ratios.
BEATS = 0.85
COMPARABLE = 2.0

MISSED = "[missed]"
"""The first word of the evidence of a check that is not met."""


@dataclass(frozen=True)
class Check:
    """A quantity, all of whose values must lie in a closed interval. NaN lies in none."""

    what: str
    quantity: Quantity
    at_least: float = -math.inf
    at_most: float = math.inf

    def apply(self, table: Table) -> tuple[bool, str]:
        """Return whether the check is met, and a line that gives the numbers and the rule."""
        with np.errstate(all="ignore"):
            values = np.asarray(self.quantity(table))
        least, most = float(values.min()), float(values.max())
        met = self.at_least <= least and most <= self.at_most
        if self.at_most == math.inf:
            rule = f"at least {self.at_least:g}"
        elif self.at_least == -math.inf:
            rule = f"at most {self.at_most:g}"
        else:
            rule = _span(self.at_least, self.at_most)
        outcome = "[met]" if met else MISSED
        return met, f"{outcome} {self.what}: {_span(least, most)} (needs {rule})"


@dataclass(frozen=True)
class Finding:
    """A claim with its verdict. `evidence` has one line for each check."""

    id: str
    statement: str
    verdict: Literal["holds", "partly", "fails"]
    evidence: str


@dataclass(frozen=True)
class Claim:
    """It holds if all its checks are met, fails if none is, and otherwise holds partly."""

    id: str
    statement: str
    checks: Sequence[Check]

    def judge(self, table: Table) -> Finding:
        """Apply the checks to the table of this claim's experiment."""
        met, lines = zip(*(check.apply(table) for check in self.checks), strict=True)
        return Finding(
            self.id,
            self.statement,
            "holds" if all(met) else "partly" if any(met) else "fails",
            "\n".join(lines),
        )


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


def _span(least: float, most: float) -> str:
    ends = (f"{end:.0f}" if 1e3 <= abs(end) < 1e6 else f"{end:.3g}" for end in (least, most))
    return " to ".join(dict.fromkeys(ends))
