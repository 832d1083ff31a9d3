"""The stored forms of a run: results.json and the CSV files.

docs/reference/json.md specifies format 1 of results.json. It is permanent: keys may be added, but
none may be removed or change its meaning.
"""

import csv
import io
import math
from collections.abc import Sequence
from typing import Any

from sgemmcube import _text
from sgemmcube.study.claims import Judgement
from sgemmcube.study.columns import COLUMNS
from sgemmcube.study.experiment import Result
from sgemmcube.study.experiments import EXPERIMENTS
from sgemmcube.study.report.findings import findings
from sgemmcube.study.report.run import SOURCES, StudyReport
from sgemmcube.study.table import Table

FORMAT = 1

Document = dict[str, Any]


def to_json(report: StudyReport, other_runs: Sequence[Document] = ()) -> str:
    """Return results.json."""
    document = {
        **_conditions(report),
        "workers": report.workers,
        "unfinished": report.unfinished,
        "findings": [finding._asdict() for finding in findings(report)],
        "tally": {source: report.tally(source) for source in SOURCES},
        "claims": [_claim(judgement) for judgement in report.claims],
        "experiments": [_experiment(result) for result in report.results],
        **({"other_runs": other_runs} if other_runs else {}),
    }
    return _text.to_json(document, indent=None) + "\n"


def _conditions(report: StudyReport) -> Document:
    """All that a run's numbers depend on."""
    return {"format": FORMAT, "seed": report.seed, "full": report.full, **report.machine}


def _claim(judgement: Judgement) -> dict[str, object]:
    claim = judgement.claim
    by_cube = {cube: outcome.verdict for cube, outcome in judgement.by_cube.items()}
    return {
        "id": claim.id,
        "statement": claim.statement,
        "verdict": judgement.verdict,
        "verdict_with_generic_sgemm": judgement.with_generic_sgemm.verdict,
        "evidence": judgement.evidence,
        "source": claim.source,
        "basis": claim.basis,
        "section": claim.section,
        **({"verdict_by_cube": by_cube} if by_cube else {}),
    }


def _experiment(result: Result) -> dict[str, object]:
    experiment = result.experiment
    return {
        "name": experiment.name,
        "title": experiment.title,
        "kind": experiment.kind,
        "description": experiment.description,
        "claims": [claim.id for claim in experiment.claims],
        **_table(result.table),
        **({"other_cubes": _table(result.other_cubes)} if result.other_cubes.rows else {}),
        **({"summary": _table(result.summary)} if result.summary.rows else {}),
    }


def _table(table: Table) -> dict[str, object]:
    return {
        "columns": {name: COLUMNS[name].meaning for name in table.columns},
        "rows": table.rows,
        "not_finite": [
            [number, column, repr(float(cell))]
            for number, row in enumerate(table.rows)
            for column, cell in row.items()
            if isinstance(cell, float) and not math.isfinite(cell)
        ],
    }


def stored_runs(document: Document) -> list[Document]:
    """Return the runs in a results.json, the last one first; or none, if it is no such file."""
    try:
        runs = [document, *document.get("other_runs", ())]
        return [_with_only(run, experiments_of([run])) for run in runs]
    except (LookupError, TypeError, AttributeError):
        return []


def experiments_of(runs: Sequence[Document]) -> set[str]:
    """Return the names of the experiments that these runs finished."""
    return {experiment["name"] for run in runs for experiment in run["experiments"]}


def without_experiment(runs: Sequence[Document], name: str) -> list[Document]:
    """Take an experiment out of these runs, and drop any run that has no other."""
    rest = (_with_only(run, experiments_of([run]) - {name}) for run in runs)
    return [run for run in rest if run["experiments"]]


def _with_only(run: Document, names: set[str]) -> Document:
    """The findings and the tally are left out, since they may rest on other experiments."""
    experiments = [each for each in run["experiments"] if each["name"] in names]
    claims = {claim for each in experiments for claim in each["claims"]}
    return {
        **{k: v for k, v in run.items() if k not in ("findings", "tally", "other_runs")},
        "unfinished": list(map(str, run["unfinished"])),
        "claims": [claim for claim in run["claims"] if claim["id"] in claims],
        "experiments": experiments,
    }


def is_like(run: Document, report: StudyReport) -> bool:
    """Whether a stored run had the options, the versions and the machine of `report`."""
    return all(run.get(key) == value for key, value in _conditions(report).items())


def stored_results(run: Document) -> list[Result]:
    """Return the experiments of a run that this version stored."""
    return [
        Result(EXPERIMENTS[x["name"]], _stored_table(x), _stored_table(x.get("other_cubes")))
        for x in run["experiments"]
    ]


def _stored_table(stored: Document | None) -> Table:
    if stored is None:
        return Table(())
    table = Table(stored["rows"], stored["columns"])
    for number, column, value in stored["not_finite"]:
        table.rows[number][column] = float(value)
    return table


def to_csv(table: Table) -> str:
    """Return a table as CSV. Its numbers read back exactly."""
    file = io.StringIO()
    writer = csv.DictWriter(file, table.columns, lineterminator="\n")
    writer.writeheader()
    writer.writerows(table.rows)
    return file.getvalue()
