"""How much of a program's work was emulated, and what that would cost on a matrix engine."""

from collections import Counter
from collections.abc import Sequence

from sgemmcube._text import counted, listed, percent, printable, shortened

from .rows import NativeRow, RunSummary

_LONGEST_REASON = 32


def is_mostly_emulated(run: RunSummary) -> bool:
    """Say whether any product was emulated, and no more work is known to have run natively."""
    return bool(run.rows) and _emulated_flops(run) >= _native_flops(run.native)


def on_coverage(run: RunSummary) -> list[str]:
    """Say why, and what to do, if nothing was emulated, or less than ran natively."""
    if is_mostly_emulated(run):
        return []
    if not run.native:
        return [f"Nothing was emulated. {run._explain_no_products()}".rstrip()]
    chief, native = _chief(run.native), _native_flops(run.native)
    if run.rows:
        share = percent(native / (native + _emulated_flops(run)))
        finding = f"Little was emulated: {share} of the work ran natively"
    else:
        calls = counted(sum(row.calls for row in run.native), "call")
        finding = f"Nothing was emulated: {calls} ran natively"
    return [f"{finding} {_why(run.native)}.", *filter(None, [run._advise_on_native(chief)])]


def on_work(run: RunSummary) -> str:
    """Give the flops that were emulated, their cost in products of words, and the native ones."""
    emulated = f"Emulated {flops_text(_emulated_flops(run))}"
    words = sum((Counter(row._word_flops) for row in run.rows), Counter[str]())
    if words:
        # A row or column that is rescaled in several bands takes products for each.
        at_least = "at least " if any(row.rescaled for row in run.rows) else ""
        costs = listed(
            f"{flops_text(flops)} in {name.upper()}" for name, flops in sorted(words.items())
        )
        emulated += f", which would cost {at_least}{costs}"
    if not run.native:
        return f"{emulated}; nothing ran natively."
    native = [flops_text(flops)] if (flops := _native_flops(run.native)) else []
    if unsized := sum(row.calls for row in run.native if not row.flops):
        native.append(counted(unsized, "call") + (" of unknown size" if native else ""))
    return f"{emulated}; {listed(native)} ran natively {_why(run.native)}."


def flops_text(flops: int) -> str:
    """Write "48 FLOP" or "1.5 GFLOP"."""
    size = float(f"{flops:.3g}")
    for prefix in ("", "k", "M", "G", "T", "P"):
        if size < 1000 or prefix == "P":
            break
        size /= 1000
    return f"{size:g} {prefix}FLOP"


def _emulated_flops(run: RunSummary) -> int:
    return sum(row.flops for row in run.rows)


def _native_flops(rows: Sequence[NativeRow]) -> int:
    return sum(row.flops or 0 for row in rows)


def _chief(rows: Sequence[NativeRow]) -> NativeRow:
    """Return a row with the reason that accounts for the most work, or else the most calls."""
    flops, calls = Counter[str](), Counter[str]()
    for row in rows:
        flops[row.reason] += row.flops or 0
        calls[row.reason] += row.calls
    return max(rows, key=lambda row: (flops[row.reason], calls[row.reason]))


def _why(rows: Sequence[NativeRow]) -> str:
    reason = shortened(printable(_chief(rows).reason), _LONGEST_REASON)
    return f"(chiefly {reason})" if len({row.reason for row in rows}) > 1 else f"({reason})"
