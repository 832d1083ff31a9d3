"""One block around a whole program: opened before its first line, closed after its last handler."""

import base64
import dataclasses
import gc
import io
import os
import pickle
import shutil
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr, suppress
from functools import wraps
from pathlib import Path
from types import TracebackType
from typing import TYPE_CHECKING, Any

from sgemmcube._tally import RunReport
from sgemmcube.cli.output import INTERRUPTED, MISTAKE, tell
from sgemmcube.cli.report_flags import ReportOutput
from sgemmcube.cli.startup.exit_status import watch_exit_status
from sgemmcube.cli.startup.signals import call_before_fatal_signals
from sgemmcube.methods._catalog import Method

if TYPE_CHECKING:
    from sgemmcube.torch import Run


@dataclasses.dataclass(frozen=True)
class Settings:
    """What the command line chose."""

    method: Method
    threads: int | None
    measure: bool | None
    output: ReportOutput
    script: str | None
    """The script's name as it was typed, unless the program is a module."""

    def encoded(self) -> str:
        """Return the text for the environment of the new interpreter, which `open_block` reads."""
        return base64.b64encode(pickle.dumps(self)).decode()


def open_block(encoded_settings: str, folder: str, at_exit: ExitStack) -> None:
    """Emulate until the interpreter exits, and then deliver the report.

    That includes the counts which the program's other processes have left in `folder`.
    """
    exit_status = watch_exit_status()
    settings, run = _prepare(encoded_settings, folder, is_worker=False)
    block = _Block(run, settings, folder)
    at_exit.callback(lambda: block.close(exit_status()))
    call_before_fatal_signals(lambda number: block.deliver_report(-number))
    _handle_uncaught_exceptions()
    for name in ("execv", "execve"):  # a program may restart itself
        setattr(os, name, _after(run._counts.save_before_exec, getattr(os, name)))


def open_block_in_worker(encoded_settings: str, folder: str, at_exit: ExitStack) -> None:
    """Emulate until the interpreter exits, in a process that the program has started."""
    _, run = _prepare(encoded_settings, folder, is_worker=True)
    at_exit.enter_context(run._emulating())  # which, unlike `with run`, warns of nothing


def _prepare(encoded_settings: str, folder: str, is_worker: bool) -> tuple[Settings, "Run"]:
    # The package itself may be half imported, if it is what made a worker import PyTorch.
    from sgemmcube.torch._counts import RunCounts
    from sgemmcube.torch._run import emulate

    settings: Settings = pickle.loads(base64.b64decode(encoded_settings))
    run = emulate(method=settings.method.on_threads(settings.threads), measure=settings.measure)
    run._counts = RunCounts(Path(folder), is_worker)
    return settings, run


def _after(action: Callable[[], None], function: Callable[..., object]) -> Callable[..., object]:
    @wraps(function)
    def act_and_call(*args: object, **kwargs: object) -> object:
        action()
        return function(*args, **kwargs)

    return act_and_call


class _Block:
    def __init__(self, run: "Run", settings: Settings, counts_folder: str) -> None:
        self._run, self._settings, self._counts_folder = run, settings, counts_folder
        self._process, self._folder = os.getpid(), os.getcwd()
        run.__enter__()

    def close(self, exit_status: int | None) -> None:
        """Leave the block. A forked copy of the process does that too, but does not report."""
        with warnings.catch_warnings(record=True, action="always") as caught:
            self._run.__exit__(None)
        if os.getpid() != self._process:
            return
        if not self.deliver_report(exit_status, [f"warning: {x.message}" for x in caught]):
            _exit_at_once(MISTAKE)

    def deliver_report(self, exit_status: int | None, messages: Iterable[str] = ()) -> bool:
        """Print the messages, deliver the report, and say whether that succeeded."""
        with _real_stderr():
            for message in messages:
                tell(message)
            report = dataclasses.replace(self._run.report(), exit_status=exit_status)
            shutil.rmtree(self._counts_folder, ignore_errors=True)
            return self._settings.output.deliver(self._with_script_as_typed(report))

    def _with_script_as_typed(self, report: RunReport) -> RunReport:
        """Python makes the script's name absolute, which would lengthen each of its rows."""
        if (typed := self._settings.script) is None:
            return report
        absolute = os.path.join(self._folder, typed)

        def renamed(row: Any) -> Any:  # noqa: ANN401
            if not row.layer.startswith((f"{absolute}:", os.path.join(absolute, ""))):
                return row
            return dataclasses.replace(row, layer=typed + row.layer.removeprefix(absolute))

        rows, native = tuple(map(renamed, report.rows)), tuple(map(renamed, report.native))
        return dataclasses.replace(report, rows=rows, native=native)


@contextmanager
def _real_stderr() -> Iterator[None]:
    """Print on descriptor 2, whatever the program did to `sys.stderr`, unless that is gone too."""
    text = io.StringIO()
    try:
        with redirect_stderr(text):
            yield
    finally:
        # If Python started without a stderr, descriptor 2 may now be one of the program's files.
        if sys.__stderr__ is not None:
            with suppress(OSError), open(2, "w", errors="backslashreplace", closefd=False) as file:
                file.write(text.getvalue())


def _exit_at_once(status: int) -> None:
    """An exit handler has no other way to set the status. Python will not flush files after it."""
    for file in gc.get_objects():
        if issubclass(type(file), io.IOBase):
            with suppress(Exception):
                file.flush()
    os._exit(status)


def _handle_uncaught_exceptions() -> None:
    """Explain an error that the block caused, and end after Ctrl-C as every command does.

    That is with one line and status 130, after all the exit handlers.
    """
    from sgemmcube.torch._process import explain_if_impossible

    show = sys.excepthook

    def hook(kind: type[BaseException], error: BaseException, frames: TracebackType | None) -> None:
        if issubclass(kind, KeyboardInterrupt):
            tell("interrupted")
            raise SystemExit(INTERRUPTED)
        explain_if_impossible(error)
        show(kind, error, frames)

    sys.excepthook = hook
