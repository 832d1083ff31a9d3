"""SIGTERM ends Python at once, with no `finally`, and so would leave temporary files behind."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

TERMINATING_SIGNALS = [getattr(signal, x) for x in ("SIGTERM", "SIGHUP") if hasattr(signal, x)]


@contextmanager
def cleanup_before_termination() -> Iterator[None]:
    """Let SIGTERM or SIGHUP unwind the block, as an exception would, and then end the process.

    A signal that the program handles or ignores is left to it. Python lets only the main thread
    set a handler, so in any other this does nothing.
    """
    received: list[int] = []

    def unwind(number: int, _: object) -> None:
        received.append(number)
        if len(received) == 1:  # a scheduler may signal both the process and its group
            raise SystemExit(128 + number)

    watched = []
    if threading.current_thread() is threading.main_thread():
        watched = [x for x in TERMINATING_SIGNALS if signal.getsignal(x) is signal.SIG_DFL]
    try:
        for number in watched:
            signal.signal(number, unwind)
        yield
    finally:
        for number in watched:
            signal.signal(number, signal.SIG_DFL)
        if received:
            signal.raise_signal(received[0])
