"""Running the experiments, and keeping the output folder up to date as they finish."""

import os
from collections.abc import Generator, Iterable, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from sgemmcube import info
from sgemmcube._arithmetic import require_choice, require_integer
from sgemmcube._files.overwriting import stored_document
from sgemmcube._host.threads import one_blas_thread
from sgemmcube.study.experiment import Experiment, Result
from sgemmcube.study.experiments import EXPERIMENTS
from sgemmcube.study.report.folder import RESULTS, OutputFolder
from sgemmcube.study.report.run import StudyReport
from sgemmcube.study.trials.runner import Runner
from sgemmcube.study.trials.trial import this_machine

__all__ = ["reproduce"]

# Every JSON reader holds these integers exactly.
_SEEDS = range(2**53)


def reproduce(
    out: str | os.PathLike[str] = "results",
    *,
    full: bool = False,
    only: str | Iterable[str] | None = None,
    seed: int = 0,
    executor: Executor | None = None,
) -> dict[str, Any]:
    """Run the paper's experiments, and judge its claims by the results.

    This writes the same files as the command ``sgemmcube reproduce``, and prints nothing. It needs
    the ``report`` extra.

    Parameters
    ----------
    out : str or path-like, default "results"
        The folder to write to, which is created if needed. It gets index.html, results.json, and a
        PNG figure and CSV tables for each experiment. Each file is replaced atomically as its
        experiment finishes, so an interrupted run keeps the finished ones. No file is removed.
        Earlier experiments stay in results.json until they are run again: among the new ones if
        they had the same options, versions and machine, and otherwise under "other_runs".
    full : bool, default False
        Use larger sizes and finer sweeps: k up to 180,224, and every FP32 exponent and significand.
    only : str or iterable of str, optional
        The name of the experiment to run, such as "exponent" or "error-k", or several names. They
        run in the report's order. By default all experiments run.
    seed : int, default 0
        The seed of the random inputs, from 0 to 2**53 - 1. A seed gives the same verdicts on
        every machine.
    executor : concurrent.futures.Executor, optional
        Where the accuracy trials run: on threads, processes or other machines. It is left running.
        The default has a thread for each core. The formulas, the device model, the timings and the
        figures are always computed in the calling process.

    Returns
    -------
    dict
        The contents of results.json, in format 1. "claims" lists each claim with its "id",
        "verdict" and "evidence". "experiments" lists each experiment with its "name", "columns" and
        "rows". "tally" counts the verdicts, and "findings" sums them up in sentences. The other
        keys describe the options and the machines.

    Raises
    ------
    ValueError
        If `only` is empty or names an unknown experiment, or if `seed` is out of range.
    TypeError
        If `seed` is not an integer.
    OSError
        If `out` is not a folder or cannot be written to; or, before any work, if a file in it would
        be lost that no earlier run wrote.

    Notes
    -----
    The claims are judged against an emulation of the paper's SGEMM, so every executor and machine
    gives the same verdicts. Only the timings and the rows of the method "SGEMM", which is the BLAS
    of the machine that runs the trial, vary. While a trial runs, the BLAS of its whole process is
    limited to one thread.

    References
    ----------
    .. [1] Xue et al., "SGEMM-cube", https://arxiv.org/abs/2507.23387

    Examples
    --------
    >>> from sgemmcube.study.reproduction import reproduce
    >>> results = reproduce("bound", only="bound")
    >>> for claim in results["claims"]:
    ...     print(claim["id"], claim["verdict"])
    low-low-negligible holds
    factor-of-two holds
    first-order-form holds
    """
    for _ in run(out, plan(only), full=full, seed=seed, executor=executor):
        pass
    return stored_document(Path(out, RESULTS))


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
) -> Generator[StudyReport, None, None]:
    """Yield the report before the first experiment, and after each once its files are written."""
    seed = require_integer("seed", seed)
    if seed not in _SEEDS:
        raise ValueError(f"seed must be from 0 to 2**53 - 1, not {seed}")

    with ExitStack() as stack:
        if executor is None:
            executor = stack.enter_context(ThreadPoolExecutor(info()["threads"]))
        runner = Runner(executor, seed, bool(full))
        report = StudyReport(
            seed, runner.full, [e.name for e in experiments], this_machine(), runner.workers
        )
        folder = OutputFolder(Path(out), report)
        yield report
        for experiment in experiments:
            with one_blas_thread():  # the trials' threads cannot override a limit that this one set
                result = Result.of(experiment, experiment.run(runner))
            report = report.including(result)
            folder.add(result, report)
            yield report
