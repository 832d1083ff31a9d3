"""One block around a whole program: opened before its first line, closed after its last handler."""

import atexit
import base64
import dataclasses
import gc
import io
import os
import pickle
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr, suppress
from types import TracebackType
from typing import TYPE_CHECKING, Any

from sgemmcube._tally import RunReport
from sgemmcube.cli.output import INTERRUPTED, MISTAKE, tell
from sgemmcube.cli.report_flags import ReportOutput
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


def open_block(encoded_settings: str) -> None:
    """Emulate from now until the interpreter exits, and then deliver the report."""
    settings: Settings = pickle.loads(base64.b64decode(encoded_settings))
    method = settings.method.on_threads(settings.threads)
    at_exit = ExitStack()
    atexit.register(at_exit.close)  # Python calls the handler that was registered first, last

    from sgemmcube.torch import emulate

    block = _Block(emulate(method=method, measure=settings.measure), settings)
    at_exit.callback(block.close)
    call_before_fatal_signals(block.deliver_report)
    _handle_uncaught_exceptions()


class _Block:
    def __init__(self, run: "Run", settings: Settings) -> None:
        self._run, self._settings = run, settings
        self._process, self._folder = os.getpid(), os.getcwd()
        run.__enter__()

    def close(self) -> None:
        """Leave the block. A forked copy of the process does that too, but does not report."""
        with warnings.catch_warnings(record=True, action="always") as caught:
            self._run.__exit__(None)
        if os.getpid() != self._process:
            return
        if not self.deliver_report(f"warning: {warning.message}" for warning in caught):
            _exit_at_once(MISTAKE)

    def deliver_report(self, messages: Iterable[str] = ()) -> bool:
        """Print the messages, deliver the report, and say whether that succeeded."""
        with _real_stderr():
            for message in messages:
                tell(message)
            return self._settings.output.deliver(self._with_script_as_typed(self._run.report()))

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
