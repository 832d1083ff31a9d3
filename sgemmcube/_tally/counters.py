"""The running counts behind a report. Their size depends on the program, not on its calls."""

from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

from sgemmcube._host.threads import fork_safe_lock
from sgemmcube.methods._catalog import Cost

from .cures import Cure
from .magnitudes import Magnitudes
from .measuring import ProductErrors
from .rows import EmulatedRow, NativeRow, Status, severity

_MOST_SHAPES = 8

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
    """The products of one site. Change it only under `COUNTING`."""

    precision: str
    calls: int = 0
    flops: int = 0
    range_warnings: int = 0
    range_errors: int = 0
    rescaled: int = 0
    rescaled_flops: int = 0
    inaccurate_flops: int = 0
    proved: int = 0
    """The calls that were left to their proved bound."""
    unchecked: int = 0
    """The calls that have no proved bound, and were not measured."""
    not_finite: int = 0
    """The measured calls whose whole result is inf or NaN, as it should be."""
    word_flops: Counter[str] = field(default_factory=Counter)
    shapes: list[tuple[int, ...]] = field(default_factory=list)
    a: Magnitudes = field(default_factory=Magnitudes)
    b: Magnitudes = field(default_factory=Magnitudes)
    errors: ProductErrors | None = None
    """The largest of each."""
    cure: Cure | None = None
    """What was seen to help the call whose excess was `searched_excess`."""
    searched_excess: float = 0

    def count(self, shape: tuple[int, ...], flops: int, costs: list[Cost | None]) -> None:
        """Count one product, of shape (..., m, k, n). Each of `costs` is for an equal part."""
        self.calls += 1
        self.flops += flops
        for cost in costs:
            if cost:
                self.word_flops[cost.word_format] += cost.products * flops // len(costs)
        if len(self.shapes) < _MOST_SHAPES and shape not in self.shapes:
            self.shapes.append(shape)

    def add_errors(self, errors: ProductErrors | None, flops: int) -> None:
        """Count the measurement of a product of so many flops."""
        if errors is None:
            self.not_finite += 1
            return
        self.errors = ProductErrors(*map(max, errors, self.errors or errors))
        if errors.excess > 1:
            self.inaccurate_flops += flops

    def add_cure(self, cure: Cure | None, searched_excess: float) -> None:
        """Keep the outcome of the search on the worst call."""
        if searched_excess > self.searched_excess:
            self.cure, self.searched_excess = cure, searched_excess

    def merge(self, other: "Tally") -> None:
        """Count the products of `other` too."""
        for name in (name for name, kind in Tally.__annotations__.items() if kind is int):
            setattr(self, name, getattr(self, name) + getattr(other, name))
        self.word_flops.update(other.word_flops)
        self.shapes = list(dict.fromkeys(self.shapes + other.shapes))[:_MOST_SHAPES]
        self.a.add(other.a)
        self.b.add(other.b)
        if other.errors:
            self.add_errors(other.errors, flops=0)
        self.add_cure(other.cure, other.searched_excess)

    def row(self, site: Site, cure_for_overflow: Cure | None) -> EmulatedRow:
        """Return the counts so far."""
        cure = cure_for_overflow if self.range_errors else self.cure
        return EmulatedRow(
            **site._asdict(),
            calls=self.calls,
            flops=self.flops,
            shapes=tuple(self.shapes),
            a_exponents=self.a.exponents,
            b_exponents=self.b.exponents,
            share_outside=max(self.a.share_outside, self.b.share_outside),
            range_warnings=self.range_warnings,
            range_errors=self.range_errors,
            error=self.errors.relative if self.errors else None,
            sgemm_error=self.errors.of_blas if self.errors else None,
            cure=cure.keywords if cure else None,
            rescaled=self.rescaled,
            excess=self.errors.excess if self.errors else None,
            precision=self.precision,
            _status=self._status(),
            _cure=cure,
            _rescaled_flops=self.rescaled_flops,
            _inaccurate_flops=self.inaccurate_flops,
            _word_flops=dict(self.word_flops),
        )

    def _status(self) -> Status:
        if self.range_errors:
            return Status.OVERFLOW
        if self.inaccurate_flops:
            return Status.LESS_ACCURATE
        if self.unchecked:
            return Status.UNCHECKED
        if not (self.proved or self.errors):
            return Status.NOT_FINITE if self.not_finite else Status.UNCHECKED
        return Status.RESCALED if self.rescaled else Status.ACCURATE


_NativeCall = tuple[Site, str, str]
"""A site, an operator and a reason."""


class Counters:
    """A tally for each site, and a count of all that ran natively."""

    def __init__(self) -> None:
        self._tallies: dict[Site, Tally] = {}
        self._native_calls: Counter[_NativeCall] = Counter()
        self._native_flops: Counter[_NativeCall] = Counter()

    def tally(self, site: Site, precision: str) -> Tally:
        """Return the tally of `site`, which may be new. Hold `COUNTING` until it has a call."""
        return self._tallies.get(site) or self._tallies.setdefault(site, Tally(precision))

    def count_native(
        self, site: Site, operator: str, reason: str, flops: int | None = None, calls: int = 1
    ) -> None:
        """Count calls that were not emulated, and the work of them all if that is known."""
        kind = site, operator, reason
        with COUNTING:
            self._native_calls[kind] += calls
            if flops is not None:
                self._native_flops[kind] += flops

    def merge(self, other: "Counters") -> None:
        """Add the counts of another process, which ran the same arithmetic."""
        with COUNTING:
            for site, tally in other._tallies.items():
                self.tally(site, tally.precision).merge(tally)
            self._native_calls.update(other._native_calls)
            self._native_flops.update(other._native_flops)

    def rows(self, cure_for_overflow: Cure | None) -> tuple[EmulatedRow, ...]:
        """Return a row for each site, with the worst first."""
        with COUNTING:
            rows = [x.row(site, cure_for_overflow) for site, x in self._tallies.items() if x.calls]
        return tuple(sorted(rows, key=severity, reverse=True))

    def native_rows(self) -> tuple[NativeRow, ...]:
        """Return a row for each site, operator and reason, with the most frequent first."""
        with COUNTING:
            counts, flops = self._native_calls.most_common(), self._native_flops.copy()
        return tuple(
            NativeRow(
                **site._asdict(),
                operator=operator,
                reason=reason,
                calls=calls,
                flops=flops.get((site, operator, reason)),
            )
            for (site, operator, reason), calls in counts
        )
