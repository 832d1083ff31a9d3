"""What every command needs to print: messages, the user's own text, and JSON."""

import json
import sys

from sgemmcube._files.strict_json import finite_or_none


def printable(text: object) -> str:
    """Return `text` on one line, with all that a terminal would obey or hide spelled out."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(text))


def tell(message: str) -> None:
    """Print one line on stderr."""
    print(f"sgemmcube: {printable(message)}", file=sys.stderr)


def print_json(document: object) -> None:
    """Print strict JSON, which has no inf or NaN: they become null."""
    print(json.dumps(finite_or_none(document), indent=2, allow_nan=False))
