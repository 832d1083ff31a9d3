"""Opens the block in each Python process of the program, and hides from it how that came about.

Any Python that the program starts imports this, also one of another version or environment. So it
needs only the standard library, until a block is opened.
"""

from __future__ import annotations

import atexit
import fcntl
import importlib
import importlib.util
import os
import pickle
import sys
import traceback
from contextlib import ExitStack, suppress
from functools import partial, wraps

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Mapping
    from importlib.machinery import ModuleSpec
    from types import ModuleType
    from typing import Any

    Text = str | bytes | os.PathLike[str] | os.PathLike[bytes]

_VARIABLE = "SGEMMCUBE_RUN"
"""The encoded settings, the process id of `sgemmcube run`, and the file for the counts."""
_HERE = os.path.dirname(__file__)


def _start() -> None:
    value = _hide_from_program()
    _import_hidden_sitecustomize()
    if value is None:  # a command passed on our PYTHONPATH alone
        return
    settings, command, counts_file = value.split(" ", 2)
    _pass_on_to_new_processes(value)
    at_exit = ExitStack()
    atexit.register(at_exit.close)  # Python calls the handler that was registered first, last

    def open_block_in_worker() -> None:
        try:
            _import_block().open_block(settings, counts_file, at_exit)
        except Exception as error:  # such as an interpreter that our kernels were not built for
            name = f"process {sys.executable} ({type(error).__name__} in loading sgemmcube)"
            _record_as_unseen(name, counts_file)

    if os.getppid() == int(command):  # the program itself, which must never run natively
        _import_block().open_block(settings, counts_file, at_exit)
        _import_block().handle_uncaught_exceptions()
    else:
        _call_before_pytorch_is_used(open_block_in_worker)


def _record_as_unseen(name: str, counts_file: str) -> None:
    """Append a record as `_tally/shared_counts.py` would, which could not be imported."""
    with suppress(OSError), open(counts_file, "r+b") as file:
        fcntl.lockf(file, fcntl.LOCK_EX)
        file.seek(0, os.SEEK_END)
        file.write(pickle.dumps((name[-1000:], None)).ljust(4096))


def _hide_from_program() -> str | None:
    """Give `os.environ` and `sys.path` what they would hold without us. Return our variable."""
    if paths := [x for x in os.environ.pop("PYTHONPATH", _HERE).split(os.pathsep) if x != _HERE]:
        os.environ["PYTHONPATH"] = os.pathsep.join(paths)
    sys.path[:] = [path for path in sys.path if path != _HERE]
    return os.environ.pop(_VARIABLE, None)


def _import_hidden_sitecustomize() -> None:
    """Import the module of this name that Python would have found without us."""
    this = sys.modules.pop(__name__)
    try:
        if importlib.util.find_spec(__name__):
            importlib.import_module(__name__)
    except Exception:  # which Python, too, would print and survive
        traceback.print_exc()
    sys.modules.setdefault(__name__, this)


def _import_block() -> ModuleType:
    """The package may not be installed, as when it was run from its clone by `python -m`."""
    if "sgemmcube" not in sys.modules:
        package = os.path.dirname(os.path.dirname(_HERE))
        spec = importlib.util.spec_from_file_location("sgemmcube", f"{package}/__init__.py")
        assert spec and spec.loader  # noqa: PT018
        sys.modules["sgemmcube"] = importlib.util.module_from_spec(spec)
        try:
            spec.loader.exec_module(sys.modules["sgemmcube"])
        except Exception:
            del sys.modules["sgemmcube"]
            raise
    return importlib.import_module("sgemmcube.cli.startup.block")


def _pass_on_to_new_processes(value: str) -> None:
    """Put our variables in the C library's environment, and in any that a new process is given."""
    putenv, unsetenv = os.putenv, os.unsetenv

    def python_path(given: Text | None) -> str:
        return os.pathsep.join([_HERE, os.fsdecode(given)]) if given else _HERE

    def amended(environment: Mapping[Any, Any]) -> dict[str, Any]:
        given = {os.fsdecode(name): x for name, x in environment.items()}
        if _VARIABLE in given:  # this process is itself a `sgemmcube run`
            return given
        return {**given, _VARIABLE: value, "PYTHONPATH": python_path(given.get("PYTHONPATH"))}

    def amended_list(entries: list[bytes]) -> list[bytes]:
        environment = amended(dict(entry.split(b"=", 1) for entry in entries))
        return [os.fsencode(name) + b"=" + os.fsencode(x) for name, x in environment.items()]

    def amend_argument(owner: object, name: str, position: int, amend: Callable[..., Any]) -> None:
        if (launch := getattr(owner, name, None)) is None:
            return

        @wraps(launch)
        def launch_amended(*args: Any, **kwargs: Any) -> object:  # noqa: ANN401
            if len(args) > position and args[position] is not None:
                args = (*args[:position], amend(args[position]), *args[position + 1 :])
            elif kwargs.get("env") is not None:
                kwargs["env"] = amend(kwargs["env"])
            return launch(*args, **kwargs)

        setattr(owner, name, launch_amended)

    def is_path(name: Text) -> bool:
        return os.fsdecode(name) == "PYTHONPATH"

    putenv(_VARIABLE, value)
    putenv("PYTHONPATH", python_path(os.environ.get("PYTHONPATH")))
    os.putenv = lambda name, x: putenv(name, python_path(x) if is_path(name) else x)
    os.unsetenv = lambda name: putenv(name, _HERE) if is_path(name) else unsetenv(name)
    for name in ("execve", "posix_spawn", "posix_spawnp"):
        amend_argument(os, name, 2, amended)
    amend_argument(importlib.import_module("_posixsubprocess"), "fork_exec", 5, amended_list)
    amend_argument(sys.modules.get("subprocess"), "_fork_exec", 5, amended_list)


def _call_before_pytorch_is_used(action: Callable[[], None]) -> None:
    """Loading PyTorch takes seconds, so a process that never uses it is spared that.

    `action` is called once PyTorch is imported. It is also called before a thread starts, if that
    comes first, since a block that opened later could not enter that thread.
    """
    threading = importlib.import_module("threading")
    start, is_pending = threading.Thread.start, True

    def execute_and_act(execute: Callable[[ModuleType], None], module: ModuleType) -> None:
        nonlocal is_pending
        was_pending, is_pending = is_pending, False  # PyTorch may start a thread as it loads
        try:
            execute(module)
        except BaseException:
            is_pending = was_pending
            raise
        if was_pending:
            action()

    class Finder:
        def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
            if name != "torch" or not is_pending:
                return None
            others = (x.find_spec(name, None) for x in sys.meta_path if x is not self)
            spec: Any = next(filter(None, others), None)
            if spec and spec.loader:
                spec.loader.exec_module = partial(execute_and_act, spec.loader.exec_module)
            return spec  # type: ignore[no-any-return]

    def start_after_action(thread: object) -> None:
        nonlocal is_pending
        if is_pending and importlib.util.find_spec("torch"):
            is_pending = False
            action()
            threading.Thread.start(thread)  # which is now the block's
        else:
            start(thread)

    if "torch" in sys.modules:  # by the user's own `sitecustomize`
        action()
    else:
        sys.meta_path.insert(0, Finder())
        threading.Thread.start = start_after_action


if __name__ == "sitecustomize":
    # The statuses are those of `cli.output`, which may be the very import that failed.
    try:
        _start()
    except KeyboardInterrupt:
        os._exit(130)
    except BaseException:  # Python would carry on, and run the program natively
        traceback.print_exc()
        os._exit(2)
