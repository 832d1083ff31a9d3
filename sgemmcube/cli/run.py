"""Run an unchanged PyTorch script on the emulated arithmetic.

Its float32 matrix products on the CPU go through gemm. When it ends, a report of each layer is
printed on stderr, and the exit status is the script's. Options go before the script's name.
"""

import argparse
import runpy
import sys
import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from sgemmcube.cli import options
from sgemmcube.cli.report_flags import ReportOutput, add_report_flags


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s [options] SCRIPT [ARGS...]"
    parser.add_argument(
        "command",
        nargs=argparse.REMAINDER,
        metavar="SCRIPT [ARGS...]",
        help="a Python file, and its own arguments",
    )
    add_report_flags(parser)
    options.add_policy_flags(parser)
    options.add_gemm_flags(parser)


def run(arguments: argparse.Namespace) -> int:
    command = arguments.command[1:] if arguments.command[:1] == ["--"] else arguments.command
    if not command:
        raise ValueError("a SCRIPT is required; see 'sgemmcube run --help'")
    Path(command[0]).open("rb").close()
    output = ReportOutput.from_arguments(arguments)
    keywords = options.gemm_options(arguments)
    keywords.update(mode=arguments.mode, range_policy=arguments.range_policy)

    from sgemmcube.torch import emulate

    emulation = emulate(measure=arguments.measure, **keywords)
    try:
        with emulation:
            return _run_script(command)
    finally:
        output.deliver(emulation.report())


def _run_script(command: list[str]) -> int:
    """Do as `python SCRIPT ARGS...` does, and return its exit status."""
    try:
        with _as_main_program(command):
            runpy.run_path(command[0], run_name="__main__")
    except SystemExit as stop:
        if stop.code is None or isinstance(stop.code, int):
            return stop.code or 0
        print(stop.code, file=sys.stderr)
        return 1
    except Exception as error:
        frames = error.__traceback__
        while frames and frames.tb_frame.f_code.co_filename != command[0]:
            frames = frames.tb_next
        traceback.print_exception(type(error), error, frames)
        return 1
    return 0


@contextmanager
def _as_main_program(command: list[str]) -> Iterator[None]:
    """Give the script its arguments, its folder for imports, and Python's format for warnings."""
    saved = sys.argv, sys.path, sys.stdout, sys.stderr
    sys.argv, sys.path = list(command), [str(Path(command[0]).resolve().parent), *sys.path]
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            yield
    finally:
        sys.argv, sys.path, sys.stdout, sys.stderr = saved


def _show_warning(
    message: Warning | str,
    category: type[Warning],
    filename: str,
    lineno: int,
    file: TextIO | None = None,
    line: str | None = None,
) -> None:
    (file or sys.stderr).write(warnings.formatwarning(message, category, filename, lineno, line))
