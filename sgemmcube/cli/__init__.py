"""The command line: arguments in, text out.

Each command is a module here. Its docstring is its help, `add_arguments(parser)` declares its
options, and `run(arguments)` does its work, and may return an exit status. It reports a user's
mistake by raising ValueError or OSError, and imports the packages of an extra only inside `run`.
"""

import argparse
import importlib
import io
import os
import sys
import warnings
from collections.abc import Sequence
from typing import NoReturn

from sgemmcube._arithmetic import Message
from sgemmcube._version import __version__
from sgemmcube.cli.output import BROKEN_PIPE, INTERRUPTED, MISTAKE, tell

__all__ = ["main"]

COMMANDS = ("reproduce", "compare", "multiply", "run", "blas", "probe", "model", "info")

_EXTRA_OF_PACKAGE = {
    "matplotlib": "report",
    "dask": "cluster",
    "distributed": "cluster",
    "scipy": "files",
    "safetensors": "files",
    "ml_dtypes": "files",
    "torch": "torch",
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return the exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", RuntimeWarning)
            warnings.showwarning = lambda message, *_, **__: tell(f"warning: {_explain(message)}")
            status = _run(argv)
        if sys.stdout and not sys.stdout.closed:
            sys.stdout.flush()
    except KeyboardInterrupt:
        tell("interrupted")
        return INTERRUPTED
    except BrokenPipeError:
        # Python flushes stdout once more as it exits, which would fail again, aloud.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return BROKEN_PIPE
    except ModuleNotFoundError as error:
        package = (error.name or "").partition(".")[0]
        if package not in _EXTRA_OF_PACKAGE:
            raise
        tell(
            f"error: this needs {package}, which is not installed; "
            f'in a clone of sgemmcube, run: pip install ".[{_EXTRA_OF_PACKAGE[package]}]"'
        )
        return MISTAKE
    except (ValueError, OSError, MemoryError) as error:
        tell(f"error: {_explain(error)}")
        return MISTAKE
    return status


class _Parser(argparse.ArgumentParser):
    """A parser whose errors are one line, like all the command line's other errors."""

    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message}; see '{self.prog} --help'")


def make_parser() -> argparse.ArgumentParser:
    """Declare every command. The manual's reference is generated from this."""
    parser = _Parser(
        prog="sgemmcube",
        description="FP32-accurate matrix products from FP16 words, as on the Ascend Cube.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"sgemmcube {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name in COMMANDS:
        module = importlib.import_module(f"{__name__}.{name}")
        summary = (module.__doc__ or "").partition("\n")[0]
        command = commands.add_parser(
            name, help=summary, description=module.__doc__, allow_abbrev=False
        )
        command.set_defaults(run=module.run)
        module.add_arguments(command)
    return parser


def _run(argv: Sequence[str] | None) -> int:
    parser = make_parser()
    parser.set_defaults(owns_process=argv is None)  # and not called by another Python program
    try:
        arguments = parser.parse_args(argv)
    except SystemExit:  # --help or --version, already printed
        return 0
    return arguments.run(arguments) or 0


def _explain(error: Exception | str) -> str:
    if isinstance(error, OSError) and error.filename is not None:
        return f"{error.filename}: {error.strerror}"
    if isinstance(error, MemoryError):
        return f"out of memory: {error}".removesuffix(": ")
    return Message.of(error).with_flags()
