"""Run an unchanged PyTorch script on the emulated arithmetic.

Its float32 matrix products on the CPU go through gemm. When it ends, a report of each layer is
printed on stderr, and the exit status is the script's. Options go before the script's name.
"""

import argparse
import dataclasses
import os
import runpy
import sys
import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TextIO

from sgemmcube._files.atomic import atomic_write
from sgemmcube.cli import options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s [options] SCRIPT [ARGS...]"
    parser.add_argument(
        "command",
        nargs=argparse.REMAINDER,
        metavar="SCRIPT [ARGS...]",
        help="a Python file, and its own arguments",
    )
    parser.add_argument(
        "--measure", action="store_true", help="find each layer's error against FP64, and SGEMM's"
    )
    parser.add_argument("--report", metavar="FILE", help="write the report as JSON too")
    options.add_policy_flags(parser)
    options.add_gemm_flags(parser)


def run(arguments: argparse.Namespace) -> int:
    command = arguments.command[1:] if arguments.command[:1] == ["--"] else arguments.command
    if not command:
        raise ValueError("a SCRIPT is required; see 'sgemmcube run --help'")
    Path(command[0]).open("rb").close()
    report_file = arguments.report and _writable_path(arguments.report)
    keywords = options.gemm_options(arguments)
    keywords.update(mode=arguments.mode, range_policy=arguments.range_policy)

    from sgemmcube.torch import emulate

    emulation = emulate(measure=arguments.measure, **keywords)
    try:
        with emulation:
            return _run_script(command)
    finally:
        report = emulation.report()
        rows = (
            dataclasses.replace(x, cure=x.cure and options.in_flags(x.cure)) for x in report.rows
        )
        with suppress(OSError, ValueError):  # the script may have closed it
            sys.stdout.flush()
        print(dataclasses.replace(report, rows=tuple(rows)), file=sys.stderr)
        if report_file:
            with atomic_write(report_file) as file:
                file.write(f"{report.to_json()}\n".encode())


def _writable_path(name: str) -> Path:
    """Fail before a long run, and not after it. The script may change the working directory."""
    path = Path(name).absolute()
    if path.is_dir() or not os.access(path if path.exists() else path.parent, os.W_OK):
        raise ValueError(f"{name}: the report cannot be written there")
    return path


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
