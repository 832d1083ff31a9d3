"""The stored forms of a run: results.json and the CSV files.

docs/reference/json.md specifies format 1 of results.json. It is permanent: keys may be added, but
none may be removed or change its meaning.
"""

import csv
import io

from sgemmcube import _text
from sgemmcube.study.claims.claim import Judgement
from sgemmcube.study.experiment import Result
from sgemmcube.study.report.findings import findings
from sgemmcube.study.report.run import SOURCES, Report
from sgemmcube.study.tables.columns import COLUMNS
from sgemmcube.study.tables.table import Table

FORMAT = 1


def to_json(report: Report) -> str:
    """Return results.json."""
    document = {
        "format": FORMAT,
        "seed": report.seed,
        "full": report.full,
        **report.machine,
        "workers": report.workers,
        "unfinished": report.unfinished,
        "findings": [finding._asdict() for finding in findings(report)],
        "tally": {source: report.tally(source) for source in SOURCES},
        "claims": [_claim(judgement) for judgement in report.claims],
        "experiments": [_experiment(result) for result in report.results],
    }
    return _text.to_json(document, indent=None) + "\n"


def _claim(judgement: Judgement) -> dict[str, object]:
    claim = judgement.claim
    by_cube = {cube: outcome.verdict for cube, outcome in judgement.by_cube.items()}
    return {
        "id": claim.id,
        "statement": claim.statement,
        "verdict": judgement.verdict,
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
    }


def to_csv(table: Table) -> str:
    """Return a table as CSV. Its numbers read back exactly."""
    file = io.StringIO()
    writer = csv.DictWriter(file, table.columns, lineterminator="\n")
    writer.writeheader()
    writer.writerows(table.rows)
    return file.getvalue()
