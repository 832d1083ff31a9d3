"""The report of a run: the results and the verdicts of the experiments finished so far."""

from dataclasses import dataclass, replace

from sgemmcube.study.claims import VERDICTS, Judgement, Source
from sgemmcube.study.experiment import Result
from sgemmcube.study.table import Table
from sgemmcube.study.trials.trial import Machine

SOURCES: dict[Source, str] = {"paper": "The paper's claims", "project": "This project's claims"}


@dataclass(frozen=True)
class StudyReport:
    """The experiments that a run has finished, out of those that it `planned`."""

    seed: int
    full: bool
    planned: list[str]
    machine: Machine
    workers: list[Machine]
    results: tuple[Result, ...] = ()
    claims: tuple[Judgement, ...] = ()

    def including(self, result: Result) -> "StudyReport":
        """Add the next experiment, and the verdicts on its claims."""
        claims = (*self.claims, *result.judgements())
        return replace(self, results=(*self.results, result), claims=claims)

    @property
    def unfinished(self) -> list[str]:
        """The names of the experiments still to come."""
        return self.planned[len(self.results) :]

    @property
    def tables(self) -> dict[str, Table]:
        """The table of each finished experiment."""
        return {result.experiment.name: result.table for result in self.results}

    def judgement(self, claim_id: str) -> Judgement:
        """Find a claim of a finished experiment."""
        return {each.claim.id: each for each in self.claims}[claim_id]

    def holds(self, claim_id: str) -> bool:
        """Whether a claim holds in full, and not just partly."""
        return self.judgement(claim_id).verdict == "holds"

    def claims_of(self, source: Source) -> list[Judgement]:
        """The paper's claims, or this project's."""
        return [each for each in self.claims if each.claim.source == source]

    def tally(self, source: Source) -> dict[str, int]:
        """Count one source's verdicts. A check on a fitted quantity is no evidence either way."""
        counted = [
            "fitted" if each.claim.basis == "fitted" else each.verdict
            for each in self.claims_of(source)
        ]
        return {name: counted.count(name) for name in (*VERDICTS, "fitted")}

    def tally_in_words(self, source: Source) -> str:
        """The tally, as one line."""
        *counts, (_, fitted) = self.tally(source).items()
        line = f"{SOURCES[source]}: {', '.join(f'{name} {count}' for name, count in counts)}"
        return line + (f"; {fitted} fitted, and not counted." if fitted else ".")
