"""Run an unchanged PyTorch script on the emulated arithmetic.

The program runs as under python, but its float32 matrix products on the CPU go through gemm, also
in each Python process that it starts. When it ends, a report of each layer is printed on stderr,
and the exit status is the program's. Options go before the program's name.
"""

import argparse
import errno
import importlib.util
import os
import shutil
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

from sgemmcube._host.interpreters import is_python_script
from sgemmcube.cli import options, startup
from sgemmcube.cli.output import flush_streams
from sgemmcube.cli.report_flags import ReportOutput, add_report_flags
from sgemmcube.cli.startup.block import Settings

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
    settings = Settings(
        options.chosen_method(arguments),
        arguments.threads,
        arguments.measure,
        ReportOutput.from_arguments(arguments, python_arguments),
        script,
    )
    if not importlib.util.find_spec("torch"):
        raise ModuleNotFoundError(name="torch")
    search_path = [os.path.dirname(startup.__file__), os.environ.get("PYTHONPATH")]
    environment = os.environ | {
        "PYTHONPATH": os.pathsep.join(x for x in search_path if x is not None),
        "SGEMMCUBE_RUN": settings.encoded(),
    }
    flags = subprocess._args_from_interpreter_flags()  # type: ignore[attr-defined]
    command = [sys.executable, *(x for x in flags if x not in _ISOLATING_FLAGS), *python_arguments]
    flush_streams()
    if arguments.owns_process and os.name == "posix":
        # The program keeps this process's id, so each signal reaches it, and only once.
        os.execve(sys.executable, command, environment)
    return _run_as_child(command, environment)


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


def _run_as_child(command: list[str], environment: dict[str, str]) -> int:
    """Wait for the program, also after Ctrl-C, which the terminal has sent to it too."""
    with subprocess.Popen(command, env=environment) as child:
        while child.returncode is None:
            with suppress(KeyboardInterrupt):
                child.wait()
    return child.returncode if child.returncode >= 0 else 128 - child.returncode
