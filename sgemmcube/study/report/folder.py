"""The folder that `reproduce` writes to, which may hold earlier runs, and other people's files.

An earlier experiment stays until it is run again. If it had the present options, versions and
machine, it joins the present report. Otherwise it is kept apart, under "other_runs" in
results.json, so that no verdict, tally or finding rests on two kinds of run.
"""

import errno
import os
from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from sgemmcube._files.atomic import atomic_write
from sgemmcube._files.overwriting import refuse_to_lose, stored_document
from sgemmcube.study.experiment import Result
from sgemmcube.study.experiments import EXPERIMENTS
from sgemmcube.study.report import data_files
from sgemmcube.study.report.data_files import Document
from sgemmcube.study.report.drawing import render
from sgemmcube.study.report.page import to_html
from sgemmcube.study.report.run import StudyReport

_PAGE, RESULTS = "index.html", "results.json"
_TITLE_OF_PAGE = b"<title>SGEMM-cube, reproduced</title>"
_TABLE_SUFFIXES = (".csv", "-cubes.csv", "-summary.csv")


class OutputFolder:
    """Creating one refuses a folder in which the run of `report` would destroy a file."""

    def __init__(self, path: Path, report: StudyReport) -> None:
        if path.exists() and not path.is_dir():
            raise NotADirectoryError(errno.ENOTDIR, os.strerror(errno.ENOTDIR), str(path))
        self._path = path
        self._other_runs = data_files.stored_runs(stored_document(path / RESULTS))
        self._refuse_to_lose_files(report.planned)
        path.mkdir(parents=True, exist_ok=True)

        self._whole = replace(report, workers=[])
        self._figures: dict[str, bytes] = {}
        for run in [run for run in self._other_runs if data_files.is_like(run, report)]:
            # An edited file, or an edited clone, may have rows that the claims cannot judge.
            with suppress(LookupError, TypeError, ValueError):
                results = data_files.stored_results(run)
                self._figures |= {x.experiment.name: self._stored_figure(x) for x in results}
                self._whole = _joined(self._whole, results, run["workers"])
                self._other_runs.remove(run)

    def add(self, result: Result, report: StudyReport) -> None:
        """Write the files of an experiment that `report` has just gained."""
        name = result.experiment.name
        self._figures[name] = render(result)
        self._whole = _joined(self._whole, [result], report.workers)
        self._other_runs = data_files.without_experiment(self._other_runs, name)
        tables = zip(
            _TABLE_SUFFIXES, (result.table, result.other_cubes, result.summary), strict=True
        )
        kept_apart = sorted(data_files.experiments_of(self._other_runs))
        files = {
            **{name + suffix: data_files.to_csv(t).encode() for suffix, t in tables if t.rows},
            f"{name}.png": self._figures[name],
            _PAGE: to_html(self._whole, self._figures, kept_apart).encode(),
            # Last, so that it never lists an experiment whose files are missing.
            RESULTS: data_files.to_json(self._whole, self._other_runs).encode(),
        }
        for file_name, content in files.items():
            with atomic_write(self._path / file_name) as file:
                file.write(content)

    def _refuse_to_lose_files(self, planned: Collection[str]) -> None:
        runs = self._other_runs
        # An unfinished experiment may have been stopped between two of its files.
        listed = data_files.experiments_of(runs).union(*(run["unfinished"] for run in runs))
        ours = {RESULTS, *_file_names(listed)} if runs else set()

        def is_ours(path: Path) -> bool:
            if path.name != _PAGE:
                return path.name in ours
            with path.open("rb") as page:
                return _TITLE_OF_PAGE in page.read(1024)

        for name in (_PAGE, RESULTS, *_file_names(planned)):
            advice = "move it, or choose another folder"
            refuse_to_lose(self._path / name, is_ours=is_ours, advice=advice)

    def _stored_figure(self, result: Result) -> bytes:
        path = self._path / f"{result.experiment.name}.png"
        return path.read_bytes() if path.is_file() else render(result)


def _file_names(experiments: Collection[str]) -> list[str]:
    return [name + suffix for name in experiments for suffix in (*_TABLE_SUFFIXES, ".png")]


def _joined(report: StudyReport, results: list[Result], workers: list[Document]) -> StudyReport:
    """Return `report` with these results, each in place of any earlier one, in the usual order."""
    by_name = {each.experiment.name: each for each in (*report.results, *results)}
    claims = {each.claim.id: each for each in report.claims}
    claims |= {each.claim.id: each for result in results for each in result.judgements()}
    finished = [name for name in EXPERIMENTS if name in by_name]
    return replace(
        report,
        planned=[*finished, *(name for name in report.planned if name not in by_name)],
        workers=[*report.workers, *(each for each in workers if each not in report.workers)],
        results=tuple(by_name[name] for name in finished),
        claims=tuple(claims[x.id] for name in finished for x in by_name[name].experiment.claims),
    )
