"""A last action before a signal ends the process, by a handler that the program cannot see.

Programs ask for the present handler: to call it from their own, or to install theirs only in place
of the default. So ours poses as `SIG_DFL`, both when it is read and when that is set again.
"""

import functools
import os
import signal
from collections.abc import Callable
from typing import Any

from sgemmcube._host.termination import TERMINATING_SIGNALS


def call_before_fatal_signals(action: Callable[[int], object]) -> None:
    """Call `action` with SIGTERM or SIGHUP where that would end this process, and then let it."""
    set_handler, get_handler = signal.signal, signal.getsignal

    def act_and_die(number: int, _: object) -> None:
        set_handler(number, signal.SIG_IGN)  # a scheduler may send it to the process and its group
        try:
            action(number)
        finally:
            set_handler(number, signal.SIG_DFL)
            signal.raise_signal(number)

    def as_seen(handler: object) -> object:
        return signal.SIG_DFL if handler is act_and_die else handler

    @functools.wraps(set_handler)
    def set_seen_handler(signalnum: int, handler: Any) -> object:  # noqa: ANN401
        is_default = signalnum in watched and handler is signal.SIG_DFL
        return as_seen(set_handler(signalnum, act_and_die if is_default else handler))

    @functools.wraps(get_handler)
    def get_seen_handler(signalnum: int) -> object:
        return as_seen(get_handler(signalnum))

    def stop_watching() -> None:
        while watched:
            if get_handler(number := watched.pop()) is act_and_die:
                set_handler(number, signal.SIG_DFL)

    watched = list(TERMINATING_SIGNALS)
    for number in watched:
        if get_handler(number) is signal.SIG_DFL:  # and not ignored, as under nohup
            set_handler(number, act_and_die)
    signal.signal, signal.getsignal = set_seen_handler, get_seen_handler  # type: ignore[assignment]
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=stop_watching)
