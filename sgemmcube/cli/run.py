"""Run an unchanged PyTorch script on the emulated arithmetic.

The program runs as under python, but its float32 matrix products on the CPU go through gemm, also
in each Python process that it starts. When it ends, a report of each layer is printed on stderr,
and the exit status is the program's. Options go before the program's name.
"""

import argparse
import base64
import errno
import importlib.util
import os
import pickle
import shutil
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

from sgemmcube._host.interpreters import is_python_script
from sgemmcube._host.supervisor import end_by_signal, supervise
from sgemmcube._host.termination import cleanup_before_termination
from sgemmcube._tally import Multiplier, SharedCounts
from sgemmcube._tally.folding import AnyRow
from sgemmcube._tally.model_report import Report
from sgemmcube.cli import options, startup
from sgemmcube.cli.output import MISTAKE, flush_streams, tell
from sgemmcube.cli.report_flags import ReportOutput, add_report_flags

# These would keep the new interpreter from finding our `sitecustomize`.
_ISOLATING_FLAGS = ("-I", "-E", "-S")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s [options] (SCRIPT | -m MODULE) [ARGS...]"
    parser.add_argument(
        "command",
        nargs=argparse.REMAINDER,
        metavar="SCRIPT [ARGS...]",
        help="a Python file, a folder or zip file with a __main__.py, a Python command on PATH, "
        "or - for standard input; and its own arguments",
    )
    parser.add_argument(
        "-m",
        dest="module",
        nargs=argparse.REMAINDER,
        help="MODULE [ARGS...]: run a module or a package instead, as python -m does",
    )
    add_report_flags(parser)
    options.add_method_flags(parser)


def run(arguments: argparse.Namespace) -> int:
    script, python_arguments = _read_command(arguments)
    method = options.chosen_method(arguments).on_threads(arguments.threads)
    output = ReportOutput.from_arguments(arguments, python_arguments)
    if not importlib.util.find_spec("torch"):
        raise ModuleNotFoundError(name="torch")
    multiplier = Multiplier(method, arguments.measure, {})
    settings = {"method": method, "measure": arguments.measure}
    with cleanup_before_termination(), tempfile.NamedTemporaryFile(prefix="sgemmcube-") as file:
        status = _run_python(python_arguments, settings, file.name)
        counters, unseen = SharedCounts(file.name).merged()
    report = multiplier.report(counters, Report, unseen=unseen, exit_status=status)
    if report.native:
        tell(f"warning: {report._on_native_calls(report.native)}")
    if script:
        report = replace(
            report, rows=_as_typed(script, report.rows), native=_as_typed(script, report.native)
        )
    is_delivered = output.deliver(report)
    if status < 0 and arguments.owns_process:
        end_by_signal(-status)
    if status < 0:
        return 128 - status
    return status if is_delivered else MISTAKE


def _run_python(arguments: list[str], settings: dict[str, object], counts_file: str) -> int:
    """Run a new interpreter with the block that `startup` opens, and return its exit status."""
    search_path = [os.path.dirname(startup.__file__), os.environ.get("PYTHONPATH")]
    encoded = base64.b64encode(pickle.dumps(settings)).decode()
    environment = os.environ | {
        "PYTHONPATH": os.pathsep.join(x for x in search_path if x is not None),
        "SGEMMCUBE_RUN": f"{encoded} {os.getpid()} {counts_file}",
    }
    own_flags = subprocess._args_from_interpreter_flags()  # type: ignore[attr-defined]
    flags = [x for x in own_flags if x not in _ISOLATING_FLAGS]
    flush_streams()
    return supervise([sys.executable, *flags, *arguments], environment)


def _as_typed(script: str, rows: tuple[AnyRow, ...]) -> tuple[AnyRow, ...]:
    """Python makes the script's name absolute, which would lengthen each of its rows."""
    absolute = os.path.join(os.getcwd(), script)
    return tuple(
        replace(row, layer=script + row.layer.removeprefix(absolute))
        if row.layer.startswith((f"{absolute}:", os.path.join(absolute, "")))
        else row
        for row in rows
    )


def _read_command(arguments: argparse.Namespace) -> tuple[str | None, list[str]]:
    """Return the script, if the program is one, and the arguments for `python`."""
    command = arguments.command
    if arguments.module:
        return None, ["-m", *arguments.module, *command]
    command = command[1:] if command[:1] == ["--"] else command
    if not command:
        raise ValueError("a SCRIPT is required, or -m MODULE; see 'sgemmcube run --help'")
    script = _find_script(command[0])
    return script, ["--", script, *command[1:]]


def _find_script(name: str) -> str:
    """Return what `python` can run under this name, or else the command of this name on PATH."""
    if name == "-":
        return name
    path = Path(name)
    if path.is_dir() and any((path / f"__main__.{x}").exists() for x in ("py", "pyc")):
        return name
    if path.exists() and not path.is_dir():
        if path.is_file():  # opening a pipe would use it up
            path.open("rb").close()
        return name
    if command := shutil.which(name):
        if not is_python_script(command):
            raise ValueError(f"{command} is not a Python script; name the script itself")
        return command
    if path.is_dir():
        raise ValueError(f"{name}: this folder has no __main__.py")
    raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), name)
