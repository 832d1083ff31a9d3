"""Numbers, lists and a user's strings, as they stand in a sentence or a cell."""

import signal
from collections.abc import Iterable


def printable(text: object) -> str:
    """Return `text` on one line, with all that a terminal would obey or hide spelled out."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(text))


def plural(count: int, one: str, many: str | None = None) -> str:
    """Choose the word that agrees with `count`. By default, `many` is `one` with an "s"."""
    return one if count == 1 else many or f"{one}s"


def counted(count: int, one: str, many: str | None = None) -> str:
    """Write "1 layer" or "1,024 layers"."""
    return f"{count:,} {plural(count, one, many)}"


def listed(names: Iterable[object], conjunction: str = "and") -> str:
    """Write "a", "a and b", or "a, b and c"."""
    *others, last = list(map(str, names)) or [""]
    return f"{', '.join(others)} {conjunction} {last}" if others else last


def percent(share: float) -> str:
    """Write a share of 1. Only none reads as 0.0%, and only all as 100.0%."""
    if 0 < share < 0.001:
        return "<0.1%"
    return ">99.9%" if 0.999 < share < 1 else f"{share:.1%}"


def error_text(error: float | None) -> str:
    """Write a relative error, if there is one."""
    return "" if error is None else f"{error:.1e}"


def ratio_text(ratio: float) -> str:
    """Write a ratio to two significant digits."""
    if ratio < 9.95:
        return f"{ratio:.2f}" if ratio < 0.995 else f"{ratio:.1f}"
    return f"{float(f'{ratio:.2g}'):,.0f}" if ratio < 1e7 else f"{ratio:.1e}"


def how_it_ended(status: int) -> str:
    """Write a program's exit status, which is negative if a signal killed it."""
    if status >= 0:
        return f"its exit status was {status}"
    names = {number.value: number.name for number in signal.Signals}
    return f"it was killed by {names.get(-status, f'signal {-status}')}"
