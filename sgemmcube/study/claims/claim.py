"""A claim, and the one rule that turns a run's numbers into its verdict."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Literal, NamedTuple

from sgemmcube.study.claims.checks import Check
from sgemmcube.study.tables.table import Table

Verdict = Literal["holds", "partly", "fails"]
Source = Literal["paper", "project"]
Basis = Literal["emulated", "derived", "modelled", "fitted"]

VERDICTS: tuple[Verdict, ...] = ("holds", "partly", "fails")

MEASURED_ACCURACY = "6.2"
"""The section in which the paper reports the errors that it measured on its hardware."""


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
