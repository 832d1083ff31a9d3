"""What can be said of a result that no engine gives: likely mishaps, and its errors' traits."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from sgemmcube import Engine, analysis
from sgemmcube._arithmetic import FP16
from sgemmcube.probe._search.evidence import Evidence
from sgemmcube.probe._search.guess import Guess, OutputFormat, holds
from sgemmcube.probe._search.products import Products, same

_NARROW_FORMATS: tuple[OutputFormat, ...] = ("fp16", "bf16")
_SAMPLE = 1500
_CANCELLED = 2.0**-7
"""Below this share of |A||B|, an entry may be all rounding error on a sound engine."""
_CLEAR_BIAS = 0.25
_FEWEST_MISSING_ZEROS = 16
_FLUSHING = Guess(Engine("chain", flush=True))


class Diagnosis:
    """Compares a sample of the measured entries with their exact values."""

    def __init__(self, evidence: Evidence) -> None:
        self.evidence, survey = evidence, evidence.survey
        counted = survey.extents > 0
        among = survey.ordinary & counted
        entries = survey.entries[among] if among.any() else survey.entries
        # The survey of a 16-bit result starts with its worst entries, which are no fair sample.
        if evidence.products.output_format != "fp32":
            entries = np.random.default_rng(0).permutation(entries)
        self.dots = evidence.products.dots(entries[:_SAMPLE])
        self.in_fp64, self.sizes = _in_fp64(self.dots)

    @cached_property
    def exact(self) -> NDArray[np.float64]:
        """The exact value of each sampled entry."""
        a, b, c, *_ = self.dots
        return (analysis.exact_product(a, b) + (0 if c is None else c)).ravel()

    @property
    def errors(self) -> NDArray[np.float64]:
        """The error of each sampled entry."""
        return self.dots.d.ravel() - self.exact

    def is_roughly_right(self) -> bool:
        """Say whether most of the entries that cancel least are within half of their value."""
        d, expected = self.dots.d.ravel(), self.in_fp64
        if np.nanmax(np.abs(d), initial=0) == FP16.largest:  # an FP16 output may saturate
            expected = expected.clip(-FP16.largest, FP16.largest)
        shares = np.nan_to_num(np.abs(self.in_fp64) / self.sizes)
        clear = (shares >= np.quantile(shares, 0.7)) & np.isfinite(d - expected)
        if (uncancelled := clear & (shares > _CANCELLED)).any():
            clear = uncancelled
        near = np.abs(d - expected) <= np.abs(expected) / 2
        return bool(clear.any() and near[clear].mean() > 0.75)

    def narrow_output(self) -> str | None:
        """Name the 16-bit format that holds all of d, if it should be FP32 and needs more."""
        if self.evidence.products.output_format != "fp32":
            return None
        d, fp32 = self.evidence.products.d, self.in_fp64.astype(np.float32)
        for name in _NARROW_FORMATS:
            if holds(name, d) and not holds(name, fp32) and np.any(d):
                return name.upper()
        return None

    def missing_entries(self, guess: Guess) -> int:
        """Count the entries that are wrongly inf or NaN, or whose row or column is wrongly zero."""
        products = self.evidence.products
        d, expected = products.d, products.predict(guess)
        missing = np.isfinite(expected) & ~np.isfinite(d)
        non_zero = (expected != 0) & (products.predict(_FLUSHING) != 0)
        for axis in (-1, -2):
            blank = ~d.any(axis, keepdims=True)
            missing |= blank & (non_zero.sum(axis, keepdims=True) >= _FEWEST_MISSING_ZEROS)
        return int(np.count_nonzero(missing))

    def rows_differ(self, guess: Guess) -> bool:
        """Say whether equal rows of A got unequal results, or the guess gives only some rows."""
        a, _, c, d, *_ = self.evidence.products
        if d.ndim != 2:
            return False
        if c is None:
            _, first, twin = np.unique(a, axis=0, return_index=True, return_inverse=True)
            if not same(d, d[first[twin.ravel()]]).all():
                return True
            if first.size < len(a):
                return False
        long = np.count_nonzero(a, axis=1) > a.shape[1] // 2
        shares = same(self.evidence.products.predict(guess), d)[long].mean(axis=1)
        return d.shape[1] >= 16 and bool((shares == 1).any() and (shares < 0.7).any())

    def bias(self) -> str:
        """Say which way the errors lean."""
        off = np.isfinite(self.errors) & (self.errors != 0)
        signs = np.sign(self.errors[off])
        if not signs.size:
            return "none"
        upward, outward = signs.mean(), (signs * np.sign(self.exact[off])).mean()
        if max(abs(upward), abs(outward)) < max(_CLEAR_BIAS, 3 / np.sqrt(signs.size)):
            return "none"
        if abs(upward) > abs(outward):
            return "upward" if upward > 0 else "downward"
        return "away from zero" if outward > 0 else "toward zero"

    def bits_kept(self) -> int | None:
        """Return the bits, below |A||B|, that nine in ten entries have right; at most FP32's 24."""
        relative = np.abs(self.errors) / self.sizes
        relative = relative[np.isfinite(relative)]
        if not relative.size:
            return None
        return int(np.clip(np.floor(-np.log2(np.quantile(relative, 0.9))), 0, 24))

    def subnormals_survive(self) -> bool | None:
        """Say whether subnormal words count. None if they dominate no entry."""
        survey = self.evidence.survey
        dots = self.evidence.products.dots(survey.entries[survey.has_subnormal_word][:_SAMPLE])
        least = self.evidence.word.least_normal
        a, b = (np.where(np.abs(x) < least, 0, x) for x in (dots.a, dots.b))
        (kept, sizes), (flushed, _) = _in_fp64(dots), _in_fp64(dots._replace(a=a, b=b))
        d, gap = dots.d.ravel(), np.abs(kept - flushed)
        decisive = (gap > sizes * 2.0**-12) & (gap > 2.0**-126) & np.isfinite(d)
        if not decisive.any():
            return None
        return bool(np.mean((np.abs(d - kept) < np.abs(d - flushed))[decisive]) > 0.5)


def _in_fp64(dots: Products) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Return a @ b + c and |a| @ |b| + |c| for each dot product."""
    start = 0 if dots.c is None else dots.c.astype(np.float64)
    sums = dots.a.astype(np.float64) @ dots.b + start
    sizes = np.abs(dots.a, dtype=np.float64) @ np.abs(dots.b) + np.abs(start)
    return sums.ravel(), sizes.ravel()
