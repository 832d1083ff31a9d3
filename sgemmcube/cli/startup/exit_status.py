"""The status with which the interpreter is about to exit, which it does not tell its exit handlers.

Python finds that status by reading `code` from the SystemExit that nothing caught. So that one
attribute is made a property, which notes a reading that no Python function asked for. A subclass in
`builtins` would be simpler, but would change what the program's `except SystemExit` catches.
"""

import functools
import gc
import signal
import sys
from collections.abc import Callable
from typing import NoReturn


def watch_exit_status() -> Callable[[], int | None]:
    """Return a function for an exit handler. It gives None if this Python cannot be watched."""
    member, codes = vars(SystemExit)["code"], []

    def read_code(error: SystemExit) -> object:
        code = member.__get__(error)
        if sys._getframe().f_back is None:
            codes.append(code)
        return code

    watcher = property(read_code, member.__set__, member.__delete__)
    [attributes] = gc.get_referents(vars(SystemExit))  # a built-in type refuses `setattr`
    attributes["code"] = watcher
    if SystemExit.code is not watcher:  # type: ignore[comparison-overlap]  # an older one is cached
        return lambda: None
    if sys.version_info < (3, 12):  # where `sys.exit` makes no instance unless one is needed

        @functools.wraps(sys.exit)
        def exit_by_instance(status: object = None, /) -> NoReturn:
            raise SystemExit(status)

        sys.exit = exit_by_instance
    return lambda: _status_of(codes[-1]) if codes else _status_of_uncaught_error()


def _status_of(code: object) -> int:
    """Anything but None or an integer is a message."""
    return code & 0xFF if isinstance(code, int) else int(code is not None)


def _status_of_uncaught_error() -> int:
    """A library may set `sys.last_value` too, but not with a traceback from the outermost frame."""
    error, frames = getattr(sys, "last_value", None), getattr(sys, "last_traceback", None)
    if error is None or (frames and frames.tb_frame.f_back):
        return 0
    return -signal.SIGINT if isinstance(error, KeyboardInterrupt) else 1
