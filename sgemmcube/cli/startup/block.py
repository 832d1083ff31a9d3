"""The block around one Python process of the program, which stays open until that exits."""

import base64
import pickle
import sys
from contextlib import ExitStack
from types import TracebackType

from sgemmcube._tally import SharedCounts
from sgemmcube.cli.output import INTERRUPTED, tell


def open_block(settings: str, counts_file: str, at_exit: ExitStack) -> None:
    """Emulate with the options that `run` has encoded, and leave the counts in its file."""
    # The package itself may be half imported, if it is what made this process import PyTorch.
    from sgemmcube.torch._run import emulate

    run = emulate(**pickle.loads(base64.b64decode(settings)))
    run._counts = SharedCounts(counts_file)
    at_exit.enter_context(run._emulating())  # which, unlike `with run`, warns of nothing


def handle_uncaught_exceptions() -> None:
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
