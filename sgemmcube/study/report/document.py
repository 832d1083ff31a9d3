"""A run's results, and their stored forms: results.json and the CSV files.

Format 1 of results.json is kept for ever, as docs/reproduce.md gives it: keys may be added, but
none may go or change its meaning.
"""

import csv
import io
import json
from dataclasses import asdict, dataclass, replace

from sgemmcube._files.strict_json import finite_or_none
from sgemmcube.study.claims import Finding
from sgemmcube.study.columns import COLUMNS
from sgemmcube.study.experiment import Result
from sgemmcube.study.table import Table
from sgemmcube.study.trials import Machine

FORMAT = 1


@dataclass(frozen=True)
class Report:
    """The experiments that a run has finished, out of those that it `planned`."""

    seed: int
    full: bool
    planned: list[str]
    machine: Machine
    workers: list[Machine]
    results: tuple[Result, ...] = ()
    claims: tuple[Finding, ...] = ()

    def including(self, result: Result) -> "Report":
        """Add the next experiment, and the verdicts on its claims."""
        findings = (claim.judge(result.table) for claim in result.experiment.claims)
        return replace(self, results=(*self.results, result), claims=(*self.claims, *findings))

    @property
    def unfinished(self) -> list[str]:
        """The names of the experiments still to come."""
        return self.planned[len(self.results) :]

    def tally(self) -> str:
        """Count the verdicts, in words."""
        verdicts = [claim.verdict for claim in self.claims]
        return ", ".join(f"{name}: {verdicts.count(name)}" for name in ("holds", "partly", "fails"))


def to_json(report: Report) -> str:
    """Return results.json."""
    document = {
        "format": FORMAT,
        "seed": report.seed,
        "full": report.full,
        **report.machine,
        "workers": report.workers,
        "unfinished": report.unfinished,
        "claims": [asdict(claim) for claim in report.claims],
        "experiments": [_experiment(result) for result in report.results],
    }
    return json.dumps(document, allow_nan=False) + "\n"


def _experiment(result: Result) -> dict[str, object]:
    experiment, table = result.experiment, result.table
    return {
        "name": experiment.name,
        "title": experiment.title,
        "kind": experiment.kind,
        "description": experiment.description,
        "claims": [claim.id for claim in experiment.claims],
        "columns": {name: COLUMNS[name].meaning for name in table.columns},
        "rows": finite_or_none(table.rows),
    }


def to_csv(table: Table) -> str:
    """Return a table as CSV. Its numbers read back exactly."""
    file = io.StringIO()
    writer = csv.DictWriter(file, table.columns, lineterminator="\n")
    writer.writeheader()
    writer.writerows(table.rows)
    return file.getvalue()
