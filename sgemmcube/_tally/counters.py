"""The running counts behind a report. Their size depends on the program, not on its calls."""

import math
import threading
from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

from .magnitudes import Magnitudes
from .report import NativeRow, Row

_MOST_SHAPES = 8
_GAIN_OF_A_CURE = 1.25  # a smaller one may be the luck of other roundings
_LOSS_BY_CHANCE = 2
_UNIT_ROUNDOFF = 2.0**-24


class Site(NamedTuple):
    """The place in a program that asks for a product."""

    layer: str
    """A layer's name, or a file and line."""
    direction: str = ""
    """Either "forward" or "backward" in a PyTorch model, and otherwise empty."""
    routine: str = ""
    """The BLAS or LAPACK routine that the program called there, if any."""


class Errors(NamedTuple):
    """Against FP64, in the Frobenius norm."""

    emulated: float
    sgemm: float
    cured: float = math.inf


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
    errors: Errors | None = None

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
        self.errors = Errors(*map(max, errors, self.errors or errors))

    def row(self, site: Site, cure: str | None) -> Row:
        """Return the counts so far, with `cure` if they call for it."""
        return Row(
            **site._asdict(),
            calls=self.calls,
            flops=self.flops,
            shapes=tuple(self.shapes),
            a_exponents=self.a.exponents,
            b_exponents=self.b.exponents,
            share_outside=self._share_outside(),
            range_warnings=self.range_warnings,
            range_errors=self.range_errors,
            error=self.errors.emulated if self.errors else None,
            sgemm_error=self.errors.sgemm if self.errors else None,
            cure=cure if self._needs_cure() else None,
        )

    def _share_outside(self) -> float:
        return max(self.a.share_outside, self.b.share_outside)

    def _needs_cure(self) -> bool:
        if self.range_errors or self.range_warnings:
            return True
        if self.errors:
            return self.errors.emulated > _GAIN_OF_A_CURE * self.errors.cured
        # Some range policies never warn.
        return bool(self.a.above or self.b.above) or self._share_outside() > 0.5


class Counters:
    """A tally for each site, and a count of all that ran natively."""

    def __init__(self) -> None:
        self._tallies: dict[Site, Tally] = {}
        self._native: Counter[tuple[Site, str, str]] = Counter()
        self._unannounced: dict[str, None] = {}
        self._lock = threading.Lock()

    def tally(self, site: Site) -> Tally:
        """Return the tally of `site`, which may be new."""
        return self._tallies.get(site) or self._tallies.setdefault(site, Tally())

    def count_native(self, site: Site, operator: str, reason: str) -> None:
        """Count one call that was not emulated."""
        with self._lock:
            self._native[site, operator, reason] += 1
            self._unannounced[f"{operator} ({reason})"] = None

    def take_unannounced(self) -> list[str]:
        """Name the operators that have run natively since this was last asked."""
        with self._lock:
            names, self._unannounced = list(self._unannounced), {}
        return names

    def rows(self, cure: str | None) -> tuple[Row, ...]:
        """Return a row for each site, with the worst first."""
        rows = [tally.row(site, cure) for site, tally in self._tallies.copy().items()]
        return tuple(sorted(rows, key=_badness, reverse=True))

    def native_rows(self) -> tuple[NativeRow, ...]:
        """Return a row for each site, operator and reason, with the most frequent first."""
        with self._lock:
            counts = self._native.most_common()
        return tuple(
            NativeRow(**site._asdict(), operator=name, reason=reason, calls=calls)
            for (site, name, reason), calls in counts
        )


def _badness(row: Row) -> tuple[float, ...]:
    # Where SGEMM happens to be exact, one rounding is still no loss.
    loss = (row.error or 0) / min(max(row.sgemm_error or 0, _UNIT_ROUNDOFF), 1)
    warned = row.range_warnings / max(row.calls, 1)
    # A norm hides the errors of a few entries, so a cure outranks a loss that may be chance.
    clear_loss = max(loss, _LOSS_BY_CHANCE)
    return row.range_errors, clear_loss, row.cure is not None, loss, warned, row.share_outside
