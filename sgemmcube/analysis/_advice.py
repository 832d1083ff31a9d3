"""Is the split safe for these matrices, and at which scale exponents?"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from sgemmcube._arithmetic import SCALE_EXPONENTS, Splitting, require_scale_exponent
from sgemmcube.analysis._arrays import Doubles, as_doubles


@dataclass(frozen=True)
class Advice:
    """Where the entries of some matrices lie against the window. `str` gives it in one line."""

    __module__ = "sgemmcube.analysis"

    scale_exponent: int
    window: tuple[int, int]
    """The lowest and highest exponent that the split holds at `scale_exponent`."""
    exponents: tuple[int, int] | None
    """The lowest and highest exponent of the finite non-zero entries, if there are any."""
    share_below: float
    """The share of those entries below the window, where they lose bits."""
    share_above: float
    """The share above it, where they can overflow a word."""
    safe_scale_exponents: tuple[int, ...]
    """Every scale exponent whose window holds all of them, rising; empty if none does."""
    non_finite: int
    """How many entries are inf or NaN."""
    beyond_fp32: int
    """How many finite non-zero entries become inf or zero when rounded to FP32."""

    @property
    def share_outside(self) -> float:
        """The share of the finite non-zero entries outside the window."""
        return self.share_below + self.share_above

    @property
    def safe(self) -> bool:
        """Whether `error_bound` holds for these matrices at `scale_exponent`."""
        return self.scale_exponent in self.safe_scale_exponents and not self.non_finite

    def __str__(self) -> str:
        clauses = (
            [self._finding(), self._cure()] if self.exponents else ["no finite non-zero entry"]
        )
        if self.non_finite:
            clauses.append(f"entries that are inf or NaN: {self.non_finite}")
        return "; ".join(clauses)

    def _finding(self) -> str:
        shares = {"below": self.share_below, "above": self.share_above}
        outside = [f"{_percent(share)} {side}" for side, share in shares.items() if share]
        return (
            f"non-zero entries have exponents {_span(self.exponents or ())}: "
            f"{' and '.join(outside) or 'all inside'} the window of scale exponent "
            f"{self.scale_exponent} ({_span(self.window)})"
        )

    def _cure(self) -> str:
        if self.safe_scale_exponents:
            return f"safe scale exponents: {_span(self.safe_scale_exponents)}"
        if self.beyond_fp32:
            return "no scale exponent is safe, and FP32 itself cannot hold every entry"
        return 'no scale exponent is safe for all, but range policy "rescale" is'


def advise(a: ArrayLike, b: ArrayLike | None = None, *, scale_exponent: int = 12) -> Advice:
    """Compare the entries of one or two arrays, rounded to FP32, with the split's window."""
    scale_exponent = require_scale_exponent(scale_exponent)
    entries = as_doubles("a", a).ravel()
    if b is not None:
        entries = np.concatenate([entries, as_doubles("b", b).ravel()])
    finite = np.isfinite(entries)
    magnitudes, beyond_fp32 = _round_to_fp32(np.abs(entries[finite & (entries != 0)]))
    smallest, largest = magnitudes.min(initial=np.inf), magnitudes.max(initial=0)

    windows = {exponent: Splitting(scale_exponent=exponent).window for exponent in SCALE_EXPONENTS}
    window, count = windows[scale_exponent], magnitudes.size
    return Advice(
        scale_exponent=scale_exponent,
        window=(window.lowest, window.highest),
        exponents=(_exponent(smallest), _exponent(largest)) if count else None,
        share_below=float(np.mean(magnitudes < window.floor)) if count else 0.0,
        share_above=float(np.mean(magnitudes >= window.ceiling)) if count else 0.0,
        safe_scale_exponents=tuple(
            exponent
            for exponent, candidate in windows.items()
            if candidate.floor <= smallest and largest < candidate.ceiling
        ),
        non_finite=entries.size - int(np.count_nonzero(finite)),
        beyond_fp32=beyond_fp32,
    )


def _round_to_fp32(magnitudes: Doubles) -> tuple[Doubles, int]:
    """Round as `gemm` does, but keep and count the entries that would become inf or zero."""
    with np.errstate(all="ignore"):
        rounded = magnitudes.astype(np.float32)
    lost = np.isinf(rounded) | (rounded == 0)
    return np.where(lost, magnitudes, rounded), int(np.count_nonzero(lost))


def _exponent(magnitude: float) -> int:
    return math.frexp(magnitude)[1] - 1


def _span(values: tuple[int, ...]) -> str:
    return f"{values[0]} to {values[-1]}" if values[0] != values[-1] else f"{values[0]} only"


def _percent(share: float) -> str:
    """Three significant digits, so that one entry in a billion does not read as 0%."""
    return f"{np.format_float_positional(100 * share, 3, fractional=False, trim='-')}%"
