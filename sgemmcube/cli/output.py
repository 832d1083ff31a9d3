"""What every command needs to print: messages, the user's own text, and JSON."""

import json
import os
import sys
from contextlib import suppress

from sgemmcube._files.strict_json import finite_or_none


def printable(text: object) -> str:
    """Return `text` on one line, with all that a terminal would obey or hide spelled out."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(text))


def tell(message: str) -> None:
    """Print one line on stderr."""
    print_on_stderr(f"sgemmcube: {printable(message)}")


def print_on_stderr(text: str) -> None:
    """Print if that is possible. A closed or full stderr must not change the exit status."""
    if sys.stderr is None or sys.stderr.closed:
        return
    try:
        print(text, file=sys.stderr, flush=True)
    except OSError:
        # Python flushes stderr once more as it exits, and a failure then gives status 120.
        with open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), sys.stderr.fileno())


def flush_streams() -> None:
    """Flush stdout and stderr, which may be None, closed, or a program's own objects."""
    for stream in (sys.stdout, sys.stderr):
        with suppress(AttributeError, OSError, ValueError):
            stream.flush()


def print_json(document: object) -> None:
    """Print strict JSON, which has no inf or NaN: they become null."""
    print(json.dumps(finite_or_none(document), indent=2, allow_nan=False))
