"""Running the experiments, and keeping the output folder up to date as they finish."""

import errno
import json
import os
from collections.abc import Generator, Iterable, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from sgemmcube import info
from sgemmcube._arithmetic import require_choice, require_integer
from sgemmcube._files.atomic import atomic_write
from sgemmcube.study.experiment import Experiment, Result
from sgemmcube.study.experiments import EXPERIMENTS
from sgemmcube.study.lab import Lab
from sgemmcube.study.report.document import to_csv, to_json
from sgemmcube.study.report.figures import render
from sgemmcube.study.report.page import to_html
from sgemmcube.study.report.run import Report
from sgemmcube.study.trials import this_machine

__all__ = ["reproduce"]

# Any reader of JSON holds these exactly.
_SEEDS = range(2**53)


def reproduce(
    out: str | os.PathLike[str] = "results",
    *,
    full: bool = False,
    only: str | Iterable[str] | None = None,
    seed: int = 0,
    executor: Executor | None = None,
) -> dict[str, Any]:
    """Run the experiments as `sgemmcube reproduce` does, and return what results.json holds.

    The accuracy trials go to `executor`, by default a thread for each core, and give the same
    errors on any. The executor is left running.
    """
    *_, report = run(out, plan(only), full=full, seed=seed, executor=executor)
    document: dict[str, Any] = json.loads(to_json(report))
    return document


def plan(only: str | Iterable[str] | None) -> list[Experiment]:
    """Return the named experiments, or all, in the report's order."""
    if only is None:
        return list(EXPERIMENTS.values())
    names = [only] if isinstance(only, str) else list(only)
    if not names:
        raise ValueError("only names no experiment; pass None to run them all")
    for name in names:
        require_choice("experiment", name, EXPERIMENTS)
    return [experiment for name, experiment in EXPERIMENTS.items() if name in names]


def run(
    out: str | os.PathLike[str],
    experiments: Sequence[Experiment],
    *,
    full: bool,
    seed: int,
    executor: Executor | None,
) -> Generator[Report, None, None]:
    """Yield the report before the first experiment, and after each once its files are written."""
    seed = require_integer("seed", seed)
    if seed not in _SEEDS:
        raise ValueError(f"seed must be from 0 to 2**53 - 1, not {seed}")
    folder = Path(out)
    if folder.exists() and not folder.is_dir():
        raise NotADirectoryError(errno.ENOTDIR, os.strerror(errno.ENOTDIR), str(folder))
    folder.mkdir(parents=True, exist_ok=True)

    with ExitStack() as stack:
        if executor is None:
            executor = stack.enter_context(ThreadPoolExecutor(info()["threads"]))
        lab = Lab(executor, seed, bool(full))
        report = Report(seed, lab.full, [e.name for e in experiments], this_machine(), lab.workers)
        figures: dict[str, bytes] = {}
        yield report
        for experiment in experiments:
            result = Result.of(experiment, experiment.run(lab))
            figures[experiment.name] = render(result)
            report = report.including(result)
            tables = {
                experiment.name: result.table,
                f"{experiment.name}-cubes": result.other_cubes,
                f"{experiment.name}-summary": result.summary,
            }
            files = {
                **{f"{name}.csv": to_csv(t).encode() for name, t in tables.items() if t.rows},
                f"{experiment.name}.png": figures[experiment.name],
                "index.html": to_html(report, figures).encode(),
                # Last, so that it never lists an experiment whose files are missing.
                "results.json": to_json(report).encode(),
            }
            for name, content in files.items():
                with atomic_write(folder / name) as file:
                    file.write(content)
            yield report
