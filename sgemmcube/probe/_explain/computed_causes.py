"""The bugs whose effect on an entry can be computed, and the test of each on a sample."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from sgemmcube._arithmetic import FP16
from sgemmcube.analysis._accuracy import Accuracy
from sgemmcube.analysis._arrays import Doubles
from sgemmcube.analysis._scaled_errors import half_ulp
from sgemmcube.probe._model import Conversion
from sgemmcube.probe._search.products import Products

CauseName = Literal[
    "inf or NaN", "transposed", "unrelated", "unwritten", "scale", "addend", "low words",
    "missing correction", "lost terms", "repeated terms", "wrong terms", "result rounding",
    "narrow accumulator", "truncation",
]  # fmt: skip

_ULP = 2.0**-23
_MOST_ENTRIES, _TERMS_IN_THE_SAMPLE = 256, 2**18
_MOST_RESIDUAL = 0.3
"""A bug is named only if the errors that it leaves unexplained are below this share of all."""
_MOST_RESIDUAL_OF_WRONG_TERMS = 0.85
"""Terms that were replaced by others of their size leave 0.71 unexplained."""
_UNKNOWN_WORDS = 2.0**-7
"""Beside a large error, the rounding of the operands does not show: allow for the coarsest."""
_HIGH_WORDS = (
    Conversion("fp16", range_policy="saturate"),
    Conversion("tf32", "zero"),
    Conversion("bf16"),
)
_CORRECTIONS = "low(A) high(B)", "high(A) low(B)"


class Cause(NamedTuple):
    """A likely bug, and a sentence on it."""

    name: CauseName
    text: str


class _Hypothesis(NamedTuple):
    """What the sampled sums would be under a bug, and how many such bugs were looked at."""

    cause: Cause
    sums: Doubles
    candidates: float
    factors: tuple[float, ...] = ()
    """Those that were fitted to the sample."""
    if_partial: Cause | None = None
    """The cause, if this accounts for only half of the errors."""


class SampledSums:
    """A sample of the faulty entries, with their terms. `sums` are the entries of AB that d has."""

    def __init__(self, products: Products, conversion: Conversion, accuracy: Accuracy) -> None:
        self.products, self.result_format = products, accuracy.result_format
        reference, alpha = accuracy.reference, accuracy.reference.alpha or 1
        count = min(_MOST_ENTRIES, max(_TERMS_IN_THE_SAMPLE // products.k, 16))
        usable = np.flatnonzero(accuracy.faulty & np.isfinite(products.d) & reference.finite)
        entries = np.random.default_rng(0).choice(usable, min(count, usable.size), replace=False)
        dots = products.dots(entries)
        self._a, self._b, d = dots.a[:, 0], dots.b[..., 0], dots.d.ravel().astype(np.float64)
        self._terms = conversion.words(self._a).astype(np.float64) * conversion.words(self._b)
        self._addend = 0 * d if reference.addend is None else reference.addend.flat[entries] / alpha
        self._nearest = reference.product.flat[entries]
        self.sums, self.exact = d / alpha - self._addend, self._terms.sum(axis=1)
        self.sizes = np.linalg.norm(self._terms, axis=1) + np.abs(self.sums - self.exact) * _ULP
        self.half_ulps = half_ulp(d, self.result_format) / abs(alpha)
        self.fp32_errors = products.k * _ULP * (self.sizes + np.abs(d / alpha))

    def recognised_bug(self) -> Cause | None:
        """Return the bug that accounts for the errors best, if any does beyond chance."""
        best = next(filter(self._fits, self._nearest_first), None)
        if best is None:
            return None
        # A factor so near 1, which fits only roughly, is the bias of a truncating engine.
        is_bias = best.cause.name == "scale" and abs(best.factors[0] - 1) < 0.05
        return None if is_bias and self._residual(best) > 0.01 else best.cause

    def wrong_run(self) -> Cause | None:
        """Return the run of k whose terms were replaced by others, if one shows."""
        partial = (x for x in self._nearest_first if x.if_partial and self._fits_in_part(x))
        return next((x.if_partial for x in partial), None)

    @cached_property
    def _nearest_first(self) -> list[_Hypothesis]:
        return sorted(self._hypotheses(), key=lambda x: np.nan_to_num(self._residual(x), nan=1))

    def _hypotheses(self) -> Iterator[_Hypothesis]:
        yield from self._wrong_factors()
        for first, end, sign, sums, candidates in self._runs(self._terms):
            which = f"the {_spell_run('term', first, end)}"
            cause = Cause("lost terms", f"{which} missing")
            wrong = Cause("wrong terms", f"{which} wrong, as if read from another place")
            if end - first == self.products.k > 1:  # that is a wrong scale
                continue
            if sign > 0:
                yield _Hypothesis(
                    Cause("repeated terms", f"{which} counted twice"), sums, candidates
                )
            else:
                is_tile = 2 * (end - first) <= self.products.k
                yield _Hypothesis(cause, sums, candidates, if_partial=wrong if is_tile else None)
        for conversion in _HIGH_WORDS:
            yield from self._wrong_low_words(conversion)

    def _wrong_factors(self) -> Iterator[_Hypothesis]:
        ratios = self.sums / self.exact
        if np.isfinite(ratios).any():
            scale = float(np.median(ratios[np.isfinite(ratios)]))
            text = f"they are {_spell_factor(scale)} times the product, as if a scale were missing"
            yield _Hypothesis(Cause("scale", text), scale * self.exact, 3, (scale,))
        if self._addend.any():
            (weight,) = self._fitted(self._addend[:, np.newaxis], self.exact) + 1
            how = f"counts {_spell_factor(weight)} times" if abs(weight) > 0.01 else "is missing"
            sums = self.exact + (weight - 1) * self._addend
            yield _Hypothesis(Cause("addend", f"beta * c {how}"), sums, 3, (weight,))

    def _wrong_low_words(self, conversion: Conversion) -> Iterator[_Hypothesis]:
        """Try what can go wrong in a kernel that splits into the high words of `conversion`."""
        high_a, high_b = (conversion.words(x).astype(np.float64) for x in (self._a, self._b))
        low_a, low_b = self._a - high_a, self._b - high_b
        terms = np.stack([low_a * high_b, high_a * low_b])
        if not (terms.any() and np.isfinite(terms).all()):
            return
        words = f"split into {str(conversion.word_format).upper()} words, "
        corrections, high = terms.sum(axis=2).T, np.vecdot(high_a, high_b)
        weights = self._fitted(corrections, high)
        cause = _cause_of_weights(words, weights)
        if cause:
            yield _Hypothesis(cause, high + corrections @ weights, 10, tuple(weights))
        if conversion.word_format != "fp16":
            return
        lost_a, lost_b = (x - conversion.words(x.astype(np.float32)) for x in (low_a, low_b))
        if min(np.abs(high_a).max(), np.abs(high_b).max()) < 2**FP16.precision * FP16.least_normal:
            sums = self.exact - np.vecdot(lost_a, high_b) - np.vecdot(high_a, lost_b)
            text = f"{words}the low words underflow, as if they had not been scaled up"
            yield _Hypothesis(Cause("low words", text), sums, 1)
        for owner, part in zip((" of A", " of B", ""), (*terms, terms.sum(axis=0)), strict=True):
            for first, end, sign, sums, candidates in self._runs(part):
                if sign < 0 and end - first < self.products.k:
                    which = f"{words}the {_spell_run('low word', first, end, owner)}"
                    wrong = Cause("low words", f"{which} wrong, as if read from another place")
                    cause = Cause("missing correction", f"{which} left out")
                    if_partial = wrong if 2 * (end - first) <= self.products.k else None
                    yield _Hypothesis(cause, sums, 3 * candidates, if_partial=if_partial)

    def _runs(self, terms: Doubles) -> Iterator[tuple[int, int, float, Doubles, int]]:
        """Yield the runs of k whose loss or repetition comes nearest to the errors.

        The runs start at 0, or end at k, or are as long as a tile: 2**i, or three times that. Each
        comes with its sign, the sums that it gives, and the number of runs that were tried.
        """
        k = self.products.k
        sums = np.cumsum(np.pad(terms, ((0, 0), (1, 0))), axis=1)
        scaled, target = sums / self.sizes[:, np.newaxis], (self.sums - self.exact) / self.sizes
        overlaps_up_to, places = target @ scaled, np.arange(k + 1)
        lengths = [n for i in range(10) for n in (2**i, 3 * 2**i) if n <= k]
        runs = [(np.s_[:-n], np.s_[n:]) for n in lengths]
        runs += [(np.s_[:1], np.s_[1:]), (np.s_[:-1], np.s_[-1:])]
        for firsts, lasts in runs:
            parts = scaled[:, lasts] - scaled[:, firsts]
            overlaps = overlaps_up_to[lasts] - overlaps_up_to[firsts]
            left = target @ target + np.einsum("ij,ij->j", parts, parts) - 2 * np.abs(overlaps)
            # Other errors blur the ends of a run, so those of a kernel's tiles are preferred.
            starts, ends = np.broadcast_arrays(places[firsts], places[lasts])
            is_tile = (ends - starts >= 16) & (starts % 8 == 0) & ((ends % 8 == 0) | (ends == k))
            best = np.argmin(np.where(is_tile, left / 4, left))
            first, end = int(starts[best]), int(ends[best])
            sign = np.sign(overlaps[best])
            run = sums[:, end] - sums[:, first]
            yield first, end, sign, self.exact + sign * run, 2 * k * len(runs)

    def _fitted(self, parts: Doubles, base: Doubles) -> Doubles:
        """Return the weights with which the columns of `parts` take `base` nearest to the sums."""
        scaled = np.nan_to_num(parts / self.sizes[:, np.newaxis])
        target = np.nan_to_num((self.sums - base) / self.sizes)
        return np.asarray(np.linalg.lstsq(scaled, target)[0])

    def _unexplained(self, sums: Doubles) -> Doubles:
        errors = self.sums - sums
        return np.asarray((errors - errors.clip(-self.half_ulps, self.half_ulps)) / self.sizes)

    def _residual(self, hypothesis: _Hypothesis) -> float:
        """Return the size of the errors that remain under a hypothesis, over their size without it.

        The nearest exact product counts too, or a bug would get the credit for undoing a wrong
        rounding of the operands.
        """
        after, *before = (
            np.linalg.norm(self._unexplained(x))
            for x in (hypothesis.sums, self.exact, self._nearest)
        )
        return float(after / min(before))

    def _fits(self, hypothesis: _Hypothesis) -> bool:
        if not (residual := self._residual(hypothesis)) < _MOST_RESIDUAL:
            return False
        growth = abs(hypothesis.factors[0]) if hypothesis.cause.name == "scale" else 1
        slack = 2 * _UNKNOWN_WORDS * self.sizes * max(growth, 1) + self.half_ulps + self.fp32_errors
        is_near = np.mean(np.abs(self.sums - hypothesis.sums) <= slack) > 0.95
        least = max(residual, *(self.half_ulps / np.abs(self.sums - self.exact)), 2.0**-12)
        return bool(is_near) and self._is_beyond_chance(hypothesis, min(least, _MOST_RESIDUAL))

    def _fits_in_part(self, hypothesis: _Hypothesis) -> bool:
        """Any run of positive terms fits errors that lean one way, so means do not count."""
        after, *before = (
            np.std(self._unexplained(x)) for x in (hypothesis.sums, self.exact, self._nearest)
        )
        residual = float(after / min(before))
        is_half = 0 < residual < _MOST_RESIDUAL_OF_WRONG_TERMS
        return is_half and self._is_beyond_chance(hypothesis, math.sqrt(residual))

    def _is_beyond_chance(self, hypothesis: _Hypothesis, residual: float) -> bool:
        """One of many hypotheses fits a few entries by chance. A fitted factor always fits one."""
        entries = np.unique(self.sums).size - len(hypothesis.factors)
        return math.log(hypothesis.candidates) + entries * math.log(residual) < math.log(0.01)


def _cause_of_weights(words: str, weights: Doubles) -> Cause | None:
    """Say what it means that the two corrections count so many times."""
    is_missing, is_right = np.abs(weights) < 0.1, np.abs(weights - 1) < 0.1
    if is_missing.all() or is_right.all():  # single words, or no fault
        return None
    if (is_missing | is_right).all():
        text = f"{words}the correction {_CORRECTIONS[is_missing.argmax()]} is left out"
        return Cause("missing correction", text)
    text = (
        f"{words}{' and '.join(_CORRECTIONS)} count {' and '.join(map(_spell_factor, weights))} "
        "times, and not once: is the scale of the low words missing?"
    )
    return Cause("low words", text)


def _spell_run(noun: str, first: int, end: int, owner: str = "") -> str:
    if end == first + 1 and noun == "term":
        return f"term at k = {first} is"
    places = f"{first} to {end - 1}" if end > first + 1 else first
    return f"{noun}s{owner} at k = {places} are"


def _spell_factor(factor: float) -> str:
    """Spell a power of two as one, since a scale nearly always is."""
    exponent = round(math.log2(abs(factor))) if factor else 0
    if abs(exponent) > 3 and abs(factor / 2.0**exponent - 1) < 0.01:
        return f"2**{exponent}"
    return f"{factor:.4g}" if abs(factor - 1) > 0.01 else f"{factor:.7g}"
