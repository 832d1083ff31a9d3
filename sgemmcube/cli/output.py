"""How every command ends, and tells of it: one line on stderr, and an exit status."""

import sys
from contextlib import suppress

from sgemmcube._text import print_on_stderr, printable

MISTAKE = 2
"""The exit status after a user's mistake, or a file that could not be read or written."""

# What a shell reports for SIGINT and SIGPIPE.
INTERRUPTED, BROKEN_PIPE = 130, 141


def tell(message: str) -> None:
    """Print one line on stderr."""
    print_on_stderr(f"sgemmcube: {printable(message)}")


def flush_streams() -> None:
    """Flush stdout and stderr, which may be None, closed, or a program's own objects."""
    for stream in (sys.stdout, sys.stderr):
        with suppress(AttributeError, OSError, ValueError):
            stream.flush()
