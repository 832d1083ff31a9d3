"""Measure time ratios, print them, and write them as JSON."""

import argparse
import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any
from unittest import mock

import sgemmcube
from sgemmcube._files.atomic import atomic_write
from sgemmcube._host.machine import cpu_name
from sgemmcube._text import to_json

from .measure import run_suite
from .suites import SUITES

# Either can force OpenBLAS onto a slower kernel, which would make sgemmcube look faster.
SLOWING_VARIABLES = ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench", description=__doc__)
    parser.add_argument(
        "--only",
        nargs="+",
        choices=SUITES,
        default=list(SUITES),
        metavar="TABLE",
        help=f"any of: {', '.join(SUITES)}",
    )
    parser.add_argument(
        "--seconds", type=float, default=8, help="the most time to spend on one row"
    )
    parser.add_argument(
        "--rows", default="", metavar="PATTERN", help="only the rows whose label or shape matches"
    )
    parser.add_argument(
        "--against",
        type=Path,
        metavar="FOLDER",
        help="take as the baseline the same calls in the checkout that is built there",
    )
    parser.add_argument("--out", type=Path, default=Path("results/bench.json"))
    arguments = parser.parse_args()

    if arguments.against and not any(arguments.against.glob("sgemmcube/_kernels/driver*.so")):
        parser.error(f"no sgemmcube is built in {arguments.against}; run make there first")

    info = sgemmcube.info()
    results: dict[str, Any] = {"cpu": cpu_name(), "version": info["version"], "suites": {}}
    print(results["cpu"], flush=True)
    arguments.out.parent.mkdir(parents=True, exist_ok=True)
    for name in arguments.only:
        if SUITES[name].environment.get("SGEMMCUBE_ISA", "portable") in info["available_isas"]:
            results["suites"][name] = _in_own_process(name, arguments)
            with atomic_write(arguments.out) as file:
                file.write(to_json(results, indent=1).encode())
    print(f"\nWritten to {arguments.out}")


def _in_own_process(name: str, arguments: argparse.Namespace) -> dict[str, Any]:
    """Run a suite in a new process, since OpenBLAS and sgemmcube pick their kernels at import."""
    environment = {key: value for key, value in os.environ.items() if key not in SLOWING_VARIABLES}
    with (
        mock.patch.dict(os.environ, environment | SUITES[name].environment, clear=True),
        ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process,
    ):
        options = arguments.seconds, arguments.rows, arguments.against
        return process.submit(run_suite, name, *options).result()


if __name__ == "__main__":
    main()
