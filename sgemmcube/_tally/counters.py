"""The running counts behind a report. Their size depends on the program, not on its calls."""

import math
from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

from sgemmcube._host.threads import fork_safe_lock

from .accuracy import NEGLIGIBLE_ERROR, Errors, is_as_accurate
from .cures import Cure, spell
from .magnitudes import Magnitudes
from .rows import NativeRow, Row, severity

_MOST_SHAPES = 8
_NOTABLE_SHARE_OF_CALLS = 0.1

COUNTING = fork_safe_lock()
"""Held for each change of a count, but never for a product. A signal handler may take it again."""


class Site(NamedTuple):
    """The place in a program that asks for a product."""

    layer: str
    """A layer's name, or a file and line."""
    direction: str = ""
    """Either "forward" or "backward" in a PyTorch model, and otherwise empty."""
    routine: str = ""
    """The BLAS or LAPACK routine that the program called there, if any."""


@dataclass
class Tally:
    """The products of one site."""

    calls: int = 0
    flops: int = 0
    shapes: list[tuple[int, ...]] = field(default_factory=list)
    a: Magnitudes = field(default_factory=Magnitudes)
    b: Magnitudes = field(default_factory=Magnitudes)
    range_warnings: int = 0
    range_errors: int = 0
    calls_below: int = 0
    """The calls with an operand that lies below the window as a whole."""
    errors: Errors | None = None
    cure: Cure | None = None
    """What was seen to help the call with the error `searched_error`."""
    searched_error: float = 0
    overflow_cure: Cure | None = None

    def count(self, shape: tuple[int, ...], a: Magnitudes, b: Magnitudes) -> None:
        """Count one product, of shape (..., m, k, n)."""
        self.calls += 1
        self.flops += 2 * math.prod(shape)
        if shape not in self.shapes and len(self.shapes) < _MOST_SHAPES:
            self.shapes.append(shape)
        self.a.add(a)
        self.b.add(b)

    def add_errors(self, errors: Errors) -> None:
        """Keep the largest of each."""
        with COUNTING:
            self.errors = Errors(*map(max, errors, self.errors or errors))

    def row(self, site: Site, untried: Cure | None, checks_overflow: bool) -> Row:
        """Return the counts so far. `untried` is the cure for a wrong range, without `measure`."""
        cure = self._choose_cure(untried, checks_overflow)
        return Row(
            **site._asdict(),
            calls=self.calls,
            flops=self.flops,
            shapes=tuple(self.shapes),
            a_exponents=self.a.exponents,
            b_exponents=self.b.exponents,
            share_outside=max(self.a.share_outside, self.b.share_outside),
            range_warnings=self.range_warnings,
            range_errors=self.range_errors,
            error=self.errors.emulated if self.errors else None,
            sgemm_error=self.errors.sgemm if self.errors else None,
            cure=spell(cure.options) if cure else None,
            _cure_options=cure.options if cure else (),
            _cured_error=cure.error if cure else None,
            _negligible_error=self.errors.negligible if self.errors else NEGLIGIBLE_ERROR,
        )

    def _choose_cure(self, untried: Cure | None, checks_overflow: bool) -> Cure | None:
        if self.range_errors:
            return self.overflow_cure or untried
        if self.errors:
            return None if is_as_accurate(*self.errors) else self.cure
        # An entry just above the window need not overflow, and a check would have raised if it did.
        may_overflow = not checks_overflow and (self.a.above or self.b.above)
        often_below = self.calls_below > _NOTABLE_SHARE_OF_CALLS * self.calls
        return untried if may_overflow or often_below else None


class Counters:
    """A tally for each site, and a count of all that ran natively."""

    def __init__(self) -> None:
        self._tallies: dict[Site, Tally] = {}
        self._native: Counter[tuple[Site, str, str]] = Counter()
        self._unannounced: dict[str, None] = {}

    def tally(self, site: Site) -> Tally:
        """Return the tally of `site`, which may be new."""
        return self._tallies.get(site) or self._tallies.setdefault(site, Tally())

    def count_native(self, site: Site, operator: str, reason: str) -> None:
        """Count one call that was not emulated."""
        with COUNTING:
            self._native[site, operator, reason] += 1
            self._unannounced[f"{operator} ({reason})"] = None

    def take_unannounced(self) -> list[str]:
        """Name the operators that have run natively since this was last asked."""
        with COUNTING:
            names, self._unannounced = list(self._unannounced), {}
        return names

    def rows(self, untried: Cure | None, checks_overflow: bool) -> tuple[Row, ...]:
        """Return `Tally.row` for each site, with the worst first."""
        tallies = self._tallies.copy().items()
        rows = [tally.row(site, untried, checks_overflow) for site, tally in tallies]
        return tuple(sorted(rows, key=severity, reverse=True))

    def native_rows(self) -> tuple[NativeRow, ...]:
        """Return a row for each site, operator and reason, with the most frequent first."""
        with COUNTING:
            counts = self._native.most_common()
        return tuple(
            NativeRow(**site._asdict(), operator=name, reason=reason, calls=calls)
            for (site, name, reason), calls in counts
        )
