"""What every command needs to print: messages, the user's own text, and JSON."""

import json
import math
import sys


def printable(text: object) -> str:
    """Return `text` on one line, with all that a terminal would obey or hide spelled out."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(text))


def tell(message: str) -> None:
    """Print one line on stderr."""
    print(f"sgemmcube: {printable(message)}", file=sys.stderr)


def print_json(document: object) -> None:
    """Print strict JSON, which has no inf or NaN: they become null."""
    print(json.dumps(_finite(document), indent=2, allow_nan=False))


def _finite(value: object) -> object:
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value
