"""Run the paper's experiments, and judge its claims by the results.

Prints one screen: error against offset exponent, the findings, and how many claims hold. Writes
index.html, results.json, and each experiment's figure and numbers. Ctrl-C keeps the files of the
experiments that have finished. Earlier experiments stay in the folder until they are run again.
"""

import argparse
import time
from contextlib import ExitStack, closing
from pathlib import Path

from sgemmcube._text import progress
from sgemmcube.cli.output import tell


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    parser.add_argument(
        "--out", default="results", metavar="DIR", help="the folder to write to (default: results)"
    )
    parser.add_argument("--full", action="store_true", help="use large sizes and finer sweeps")
    parser.add_argument(
        "--only",
        action="append",
        metavar="NAME",
        help="run just this experiment, such as exponent or error-k; may be repeated",
    )
    parser.add_argument(
        "--seed", type=int, default=0, metavar="N", help="seed of the random inputs (default: 0)"
    )
    parser.add_argument(
        "--scheduler",
        metavar="ADDRESS",
        help="send the accuracy trials to the Dask cluster with this scheduler",
    )


def run(arguments: argparse.Namespace) -> None:
    """Run the experiments, and name each as it starts."""
    from sgemmcube.study import reproduction
    from sgemmcube.study.report import terminal

    experiments = reproduction.plan(arguments.only)
    with ExitStack() as stack:
        executor = None
        if arguments.scheduler is not None:
            from sgemmcube.study.trials.cluster import dask_executor

            executor = stack.enter_context(dask_executor(arguments.scheduler, tell))
        reports = reproduction.run(
            arguments.out, experiments, full=arguments.full, seed=arguments.seed, executor=executor
        )
        stack.enter_context(closing(reports))
        start, report = time.monotonic(), next(reports)
        try:
            with progress(len(experiments), log=tell) as announce:
                while report.unfinished:
                    announce(report.unfinished[0])
                    report = next(reports)
        finally:
            if report.results:
                terminal.show(report)
                tell(
                    f"finished {len(report.results)} of {len(experiments)} experiments in "
                    f"{time.monotonic() - start:.0f} s; see {Path(arguments.out, 'index.html')}"
                )
