"""A claim, the checks on an experiment's table that decide it, and the one rule for its verdict."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Literal, NamedTuple

import numpy as np

from sgemmcube.study.table import Condition, Numbers, Table, between

Quantity = Callable[[Table], Numbers | float]
Selection = str | Mapping[str, Condition]
"""Some rows of a table. A string names a method."""

# The paper says "outperforms" and "comparable" without numbers. This project defines
# them as the largest ratio of two errors that the words allow.
BEATS = 0.85
COMPARABLE = 2.0

MISSED = "[missed]"
"""The first word of the evidence of a check that is not met."""

Verdict = Literal["holds", "partly", "fails"]
Source = Literal["paper", "project"]
Basis = Literal["emulated", "derived", "modelled", "fitted"]

VERDICTS: tuple[Verdict, ...] = ("holds", "partly", "fails")

MEASURED_ACCURACY = "6.2"
"""The section in which the paper reports the errors that it measured on its hardware."""


class Sweep(NamedTuple):
    """A range of a column's values, at each of which a check is met or missed separately.

    It serves where the paper gives no range. `symbol` stands for the column in the evidence.
    """

    column: str
    symbol: str
    lowest: float = -math.inf
    highest: float = math.inf

    def rows_by_point(self, table: Table) -> dict[str, Table]:
        """Return the rows of each point, under the point's name."""
        rows = table.where(**{self.column: between(self.lowest, self.highest)})
        points = [point for point in rows.distinct(self.column) if point is not None]
        if not points:
            raise LookupError(f"no row lies in {self}")
        return {str(point): rows.where(**{self.column: point}) for point in points}


@dataclass(frozen=True)
class Check:
    """A quantity, all of whose values must lie in a closed interval. A NaN misses the check.

    `what` names the quantity in the evidence.
    """

    what: str
    quantity: Quantity
    at_least: float = -math.inf
    at_most: float = math.inf
    over: Sweep | None = None

    def apply(self, table: Table) -> tuple[list[bool], str]:
        """Return whether the check is met, at each point of its sweep, and its line of evidence."""
        parts = self.over.rows_by_point(table) if self.over else {"": table}
        with np.errstate(all="ignore"):
            found = {point: np.ravel(self.quantity(rows)) for point, rows in parts.items()}
        met = [bool(np.all((self.at_least <= x) & (x <= self.at_most))) for x in found.values()]

        every = np.concatenate(list(found.values()))
        outcome = "[met]" if all(met) else MISSED
        line = f"{outcome} {self.what}: {format_range(every)} (needs {self._rule}"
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
        return format_range(np.array([self.at_least, self.at_most]))


def values(column: str, **where: Condition) -> Callable[[Table], Numbers]:
    """Return the quantity that reads `column` from the rows that match `where`."""
    return lambda table: table.numbers(column, **where)


def ratio(
    of: Selection, to: Selection, column: str = "error", /, **where: Condition
) -> Callable[[Table], Numbers]:
    """Return the quantity that divides the values of `of` by those of `to`, row by row."""
    numerator, denominator = (
        values(column, **where, **({"method": rows} if isinstance(rows, str) else rows))
        for rows in (of, to)
    )
    return lambda table: numerator(table) / denominator(table)


def max_over_min(column: str, **where: Condition) -> Quantity:
    """Return the quantity that divides the largest value in `column` by the smallest."""

    def quantity(table: Table) -> float:
        numbers = table.numbers(column, **where)
        return float(numbers.max() / numbers.min())

    return quantity


def format_range(numbers: Numbers, digits: int = 3) -> str:
    """Write "SMALLEST to LARGEST", or one number if both round to the same text."""
    ends = (
        f"{end:.0f}" if 10**digits <= abs(end) < 1e6 else f"{end:.{digits}g}"
        for end in (numbers.min(), numbers.max())
    )
    return " to ".join(dict.fromkeys(ends))


class Outcome(NamedTuple):
    """A verdict, and a line of evidence for each check."""

    verdict: Verdict
    evidence: str


@dataclass(frozen=True)
class Claim:
    """A statement that the paper makes in `section`, or one that this project adds to it."""

    id: str
    section: str
    statement: str
    checks: Sequence[Check]
    _: KW_ONLY
    source: Source = "paper"
    basis: Basis = "emulated"

    def judge(self, table: Table) -> Outcome:
        """Return "holds" if all checks are met at all points, "fails" if none is, else "partly"."""
        points, lines = zip(*(check.apply(table) for check in self.checks), strict=True)
        met = [is_met for check in points for is_met in check]
        return Outcome("holds" if all(met) else "partly" if any(met) else "fails", "\n".join(lines))


@dataclass(frozen=True)
class Judgement:
    """A claim's verdict at the library's defaults, and on each Cube variant if that matters."""

    claim: Claim
    verdict: Verdict
    evidence: str
    by_cube: Mapping[str, Outcome]
    with_generic_sgemm: Outcome
    """What the verdict would be if the paper's SGEMM had been OpenBLAS's generic Arm kernel."""

    @property
    def depends_on_kernel(self) -> bool:
        """Whether the generic kernel would give another verdict than the Kunpeng's."""
        return self.with_generic_sgemm.verdict != self.verdict
