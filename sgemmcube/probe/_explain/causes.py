"""The bugs that can be recognised from the wrong entries of a result."""

import math
from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np

from sgemmcube import round_to
from sgemmcube.probe._explain.bounds import ULP, Errors, FP64Array, half_ulp
from sgemmcube.probe._mistakes import is_transposed, is_unrelated, unwritten
from sgemmcube.probe._model import Conversion, Model
from sgemmcube.probe._search.products import Mask, Products

CauseName = Literal[
    "inf or NaN",
    "transposed",
    "unrelated",
    "unwritten",
    "scale",
    "low words",
    "lost terms",
    "repeated terms",
    "result rounding",
    "narrow accumulator",
]

_USUAL_CONVERSIONS = (Conversion(), Conversion("tf32"), Conversion("bf16"))
_MOST_ENTRIES, _TERMS_IN_THE_SAMPLE = 256, 2**19
_MOST_RESIDUAL = 0.3
"""A bug is named only if the errors that it leaves unexplained are below this share of all."""
_UNKNOWN_WORDS = 2.0**-7
"""Beside a large error, the rounding of the operands does not show: allow for the coarsest."""


class Cause(NamedTuple):
    """A likely bug, and a sentence on it."""

    name: CauseName
    text: str


class _Hypothesis(NamedTuple):
    """What the sampled entries would be under a bug, and how many such bugs were looked at."""

    cause: Cause
    entries: FP64Array
    candidates: float
    scale: float = 1


class SampledErrors:
    """A sample of the entries whose errors are larger than usual, with their terms."""

    def __init__(self, products: Products, model: Model, errors: Errors, marked: Mask) -> None:
        self.products, self.model, self.errors, self.marked = products, model, errors, marked
        count = min(_MOST_ENTRIES, max(_TERMS_IN_THE_SAMPLE // products.k, 8))
        usable = np.flatnonzero(marked & np.isfinite(products.d) & np.isfinite(errors.reference))
        entries = np.random.default_rng(0).choice(usable, min(count, usable.size), replace=False)
        self.dots = products.dots(entries)
        words = model.conversion.applied_to(self.dots)
        self.terms = words.a[:, 0].astype(np.float64) * words.b[..., 0]
        self.d, self.exact = self.dots.d.ravel().astype(np.float64), self.terms.sum(axis=1)
        self.reference = errors.reference.flat[entries]
        self.sizes = np.linalg.norm(self.terms, axis=1) + np.abs(self.d - self.exact) * ULP
        self.half_ulps = half_ulp(self.d, products.output_format)

    def exceed_their_partial_sums(self) -> bool:
        """Say whether most errors are too large for any order that sums runs of neighbours."""
        partial_sums = np.cumsum(self.terms, axis=1)
        largest = partial_sums.max(axis=1, initial=0) - partial_sums.min(axis=1, initial=0)
        bound = (1.25 * self.products.k + 3) * ULP * largest + self.half_ulps
        return bool(self.d.size and np.mean(np.abs(self.d - self.exact) > bound) > 0.25)

    def cause(self) -> Cause | None:
        """Name the bug that accounts for the marked entries, if one does."""
        d, output = self.products.d[self.marked], self.products.output_format.upper()
        if not self.d.size or np.mean(~np.isfinite(d)) > 0.5:
            if np.isfinite(d).all():
                return Cause("inf or NaN", "an inf or NaN in the operands did not reach them")
            overflow = ", or a partial sum overflowed FP16" if output == "FP16" else ""
            return Cause("inf or NaN", f"they are inf or NaN, as if never written{overflow}")
        if is_transposed(self.products):
            return Cause("transposed", "d is the transpose of the product")
        if unwritten(self.products.d, self.marked).sum() == d.size:
            return Cause("unwritten", "they are all zero, as if never written")
        if self._is_one_number_off():
            text = f"they are one {output} number off, as if rounded toward zero, or twice"
            return Cause("result rounding", text)
        if cause := self._recognised_bug():
            return cause
        if d.size > 3 and is_unrelated(
            self.model.conversion.applied_to(self.products), self.marked
        ):
            if self.marked.mean() > 0.75:
                return Cause("unrelated", "d is the result of other operands, or in another layout")
            return Cause("unwritten", "they bear no relation to the product, as if they were stale")
        if self._is_like_a_narrow_accumulator():
            text = f"the errors are like those of an accumulator, or partial sums, kept in {output}"
            return Cause("narrow accumulator", text)
        return None

    def _recognised_bug(self) -> Cause | None:
        """Try each bug with each usual rounding of the operands, which large errors would hide."""
        for conversion in dict.fromkeys([self.model.conversion, *_USUAL_CONVERSIONS]):
            model = self.model._replace(conversion=conversion)
            sample = SampledErrors(self.products, model, self.errors, self.marked)
            if fitting := [x for x in sample._hypotheses() if sample._fits(x)]:
                best = min(fitting, key=sample._residual)
                # A factor so near 1 is the bias of a truncating engine, and no missing scale.
                is_bias = best.cause.name == "scale" and abs(best.scale - 1) < 0.05
                return None if is_bias else best.cause
        return None

    def _hypotheses(self) -> Iterator[_Hypothesis]:
        errors = self.d - self.exact
        ratios = self.d / self.exact
        if np.isfinite(ratios).any():
            scale = float(np.median(ratios[np.isfinite(ratios)]))
            text = f"they are {_spell_factor(scale)} times the product, as if a scale were missing"
            yield _Hypothesis(Cause("scale", text), scale * self.exact, 1 / _MOST_RESIDUAL, scale)
        yield from self._wrong_weights_of_low_words()
        yield from self._lost_or_repeated(errors)

    def _wrong_weights_of_low_words(self) -> Iterator[_Hypothesis]:
        a, b = self.dots.a[:, 0], self.dots.b[..., 0]
        high_a, high_b = (
            round_to(x, "fp16", range_policy="saturate").astype(float) for x in (a, b)
        )
        high = np.vecdot(high_a, high_b)
        corrections = np.stack([np.vecdot(a - high_a, high_b), np.vecdot(high_a, b - high_b)], 1)
        if not (corrections.any() and np.isfinite(corrections).all()):
            return
        scaled = corrections / self.sizes[:, np.newaxis]
        weights = np.linalg.lstsq(scaled, (self.d - high) / self.sizes)[0]
        text = (
            "split into FP16 words, low(A) high(B) and high(A) low(B) count "
            f"{_spell_factor(weights[0])} and {_spell_factor(weights[1])} times, and not once: "
            "is the scale of the low words missing?"
        )
        yield _Hypothesis(
            Cause("low words", text), high + corrections @ weights, _MOST_RESIDUAL**-2
        )

    def _lost_or_repeated(self, errors: FP64Array) -> Iterator[_Hypothesis]:
        """Try the runs of k that start at 0 or end at k, or whose length is a power of two."""
        k = self.products.k
        sums = np.cumsum(np.pad(self.terms, ((0, 0), (1, 0))), axis=1)
        ends = np.arange(1, k + 1)
        runs = [(ends[: k - 2**i + 1] - 1, ends[2**i - 1 :]) for i in range(k.bit_length())]
        runs += [(0 * ends, ends), (ends - 1, 0 * ends + k)]
        scaled, target = sums / self.sizes[:, np.newaxis], errors / self.sizes
        for firsts, lasts in runs:
            parts = scaled[:, lasts] - scaled[:, firsts]
            squares, overlaps = np.vecdot(parts.T, parts.T), target @ parts
            best = np.argmin(squares - 2 * np.abs(overlaps))
            first, end, sign = firsts[best], lasts[best], np.sign(overlaps[best])
            which = (
                f"the term at k = {first} is"
                if end == first + 1
                else f"the terms at k = {first} to {end - 1} are"
            )
            cause = Cause("lost terms", f"{which} missing")
            if sign > 0:
                cause = Cause("repeated terms", f"{which} counted twice")
            entries = self.exact + sign * (sums[:, end] - sums[:, first])
            yield _Hypothesis(cause, entries, 2 * k * len(runs))

    def _residual(self, hypothesis: _Hypothesis) -> float:
        """Return the size of the errors that remain under a hypothesis, over their size without it.

        The nearest reference counts too, or a bug would get the credit for undoing a wrong rounding
        of the operands.
        """
        after, *before = (
            np.linalg.norm(np.maximum(np.abs(self.d - x) - self.half_ulps, 0) / self.sizes)
            for x in (hypothesis.entries, self.exact, self.reference)
        )
        return float(after / min(before))

    def _fits(self, hypothesis: _Hypothesis) -> bool:
        residual = self._residual(hypothesis)
        slack = _UNKNOWN_WORDS * 2 * self.sizes * max(abs(hypothesis.scale), 1) + self.half_ulps
        slack += self.products.k * ULP * np.abs(self.d)
        is_near = np.mean(np.abs(self.d - hypothesis.entries) <= slack) > 0.95
        # One of many hypotheses fits a few entries by chance. A fitted factor always fits one.
        least = max(residual, *(self.half_ulps / np.abs(self.d - self.exact)), 2.0**-12)
        entries = np.unique(self.d).size - {"scale": 1, "low words": 2}.get(
            hypothesis.cause.name, 0
        )
        by_chance = math.log(hypothesis.candidates) + entries * math.log(min(least, _MOST_RESIDUAL))
        return bool(residual < _MOST_RESIDUAL and is_near and by_chance < math.log(0.01))

    def _is_one_number_off(self) -> bool:
        slack = 2 * self.half_ulps + ULP * self.products.k * self.sizes
        errors = np.abs(self.d - self.exact)
        return bool((errors <= slack).all() and np.mean(errors <= 3 * self.half_ulps) > 0.95)

    def _is_like_a_narrow_accumulator(self) -> bool:
        if self.products.output_format == "fp32" or self.marked.mean() < 0.05:
            return False
        relative = np.abs(self.d - self.exact) / (self.sizes + np.abs(self.exact))
        return bool(np.median(relative) < 0.25) and self.exceed_their_partial_sums()


def _spell_factor(factor: float) -> str:
    """Spell a power of two as one, since a scale nearly always is."""
    exponent = round(math.log2(abs(factor))) if factor else 0
    if abs(exponent) > 3 and abs(factor / 2.0**exponent - 1) < 0.01:
        return f"2**{exponent}"
    return f"{factor:.4g}"
