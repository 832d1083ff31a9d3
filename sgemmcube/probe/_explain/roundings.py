"""Find how the operands were rounded or split, before any search for the step.

Each way of making words has an exact product, and d lies far nearer to the right one than to any
other.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sgemmcube._arithmetic import FP16, ROUNDINGS, WORD_FORMATS, WordFormatName
from sgemmcube._core.gemm_call import GemmCall
from sgemmcube.analysis._accuracy import Accuracy
from sgemmcube.analysis._scaled_errors import scaled_errors
from sgemmcube.probe._model import Conversion, Model
from sgemmcube.probe._search.candidate import Candidate
from sgemmcube.probe._search.measurement import Measurement
from sgemmcube.probe._search.methods import splitting_methods
from sgemmcube.probe._search.products import Products, same

_ROUNDED_TO: tuple[WordFormatName, ...] = ("fp16", "tf32", "bf16", "hf32")
_NARROWEST_FIRST: tuple[WordFormatName, ...] = ("e5m2", "e4m3", "bf16", "fp16", "tf32", "hf32")
_TERMS_IN_THE_SAMPLE, _TERMS_IN_A_PANEL = 2**21, 2**27
_MOST_PLAUSIBLE, _MOST_FULL_PASSES = 6, 3
_MARGIN = 0.5
"""Conversions whose errors are within so many bits of the best one's are all plausible."""
_TOO_FAR = 3
"""A product that is so many bits further than the nearest is not worth judging."""
_BITS_BY_CHANCE = 8
"""The bits by which a wrong product may come nearer than the right one, over all entries."""
_PENALTY_PER_ASSUMPTION, _PENALTY_FOR_A_METHOD = 0.02, 1.0
"""Added to a product's error in bits, so that one that assumes more must be clearly nearer."""


class NearestProduct(NamedTuple):
    """A way of making words, and how accurate d is as their product."""

    model: Model
    accuracy: Accuracy


class _Scored(NamedTuple):
    model: Model
    bits: float
    is_accurate: bool


class Roundings:
    """The exact products that d may be near, one for each way of making words."""

    def __init__(self, measured: Measurement, stored_as: WordFormatName | None) -> None:
        self.products = products = measured.products
        self.stored_as = stored_as
        formats = (stored_as,) if stored_as else _NARROWEST_FIRST
        self.exact_formats = [name for name in formats if products.are_words(name)]
        """The word formats that hold the operands as they are."""

        side = min(max(math.isqrt(_TERMS_IN_THE_SAMPLE // products.k), 4), 48)
        sample = measured.sample(side)
        models = [Model.of(products, conversion) for conversion in self._conversions()]
        if not {"e5m2", "e4m3", "bf16"} & set(self.exact_formats):  # or there is nothing to split
            models += [Model.of(products, Conversion(), Candidate(x)) for x in splitting_methods()]
        bits = [(model, x) for model in models if (x := _bits_of_error(sample, model)) < math.inf]
        least = min(x for _, x in bits)
        # An engine's bias may bring another product nearer by chance. So operands that are words
        # already count as the nearest, if d is accurate for them.
        is_accurate = self.exact_formats and self._is_accurate(sample, models[0])
        self.unchanged = [Conversion(name) for name in self.exact_formats] if is_accurate else []
        self.scored = [
            _Scored(model, least, True)
            if model.conversion in self.unchanged
            else _Scored(model, x, x < least + _TOO_FAR and self._is_accurate(sample, model))
            for model, x in bits
        ]

    def nearest_words(self) -> Products:
        """Return the operands as they are in the nearest product."""
        return min(self.scored, key=self._penalised_bits).model.conversion.applied_to(self.products)

    def plausible_words(self) -> list[Conversion]:
        """Return the conversions to single words that are worth a search, the likeliest first."""
        near = [x.conversion._replace(flush=False) for x in self._near() if not x.method]
        plausible = [x for x in dict.fromkeys(near) if x.word_format][:_MOST_PLAUSIBLE]
        if len(plausible) < 2 or self.unchanged:
            return plausible
        # Ties are rare, so the sample may have none. A panel of rows meets every tie in B.
        panel = self.products.rows(self.products.panels(_TERMS_IN_A_PANEL)[0])
        return sorted(plausible, key=lambda x: _bits_of_error(panel, Model.of(panel, x)))

    def may_be_split(self) -> bool:
        """Say whether d is near the product of the FP32 operands, or of some method's words."""
        return any(model.conversion.word_format is None for model in self._near())

    def best(self) -> NearestProduct:
        """Return the nearest product for which d is accurate, or else that of single words."""
        ranked = sorted(self.scored, key=self._penalised_bits)
        plain = next(x for x in ranked if not x.model.method)
        in_turn = [x for x in ranked if x.is_accurate or x is plain][:_MOST_FULL_PASSES]
        nearest = None
        for model, _, _ in in_turn:
            accuracy = judge_against(self.products, model, self.stored_as)
            if accuracy and accuracy.accurate:
                return NearestProduct(model, accuracy)
            if model == plain.model:
                nearest = accuracy
        nearest = nearest or judge_against(self.products, plain.model, self.stored_as)
        assert nearest is not None
        return NearestProduct(plain.model, nearest)

    def equally_near(self, model: Model) -> list[Conversion]:
        """Return the other roundings of the operands whose product is as near to d."""
        if model.conversion.word_format in self.exact_formats:  # nothing suggests any rounding
            return []
        own = next(x.bits for x in self.scored if x.model == model)
        near = (
            x.model.conversion
            for x in self.scored
            if x.is_accurate
            and abs(x.bits - own) < 3 * _PENALTY_PER_ASSUMPTION
            and not x.model.method
        )
        return [
            x
            for x in near
            if x != model.conversion and not x.flush and x.word_format not in self.exact_formats
        ]

    def _near(self) -> list[Model]:
        ranked = sorted(self.scored, key=lambda x: x.bits)
        # A 16-bit result hides most errors, so there all the scores are small.
        margin = min(_MARGIN, ranked[0].bits + _MARGIN / 5) + _BITS_BY_CHANCE / self.products.d.size
        return [x.model for x in ranked if x.bits <= ranked[0].bits + margin]

    def _penalised_bits(self, scored: _Scored) -> float:
        model, bits, is_accurate = scored
        word_format, rounding, range_policy, flush = model.conversion
        rounds = word_format is not None and word_format not in self.exact_formats
        # FP16 and TF32 differ only in range. Prefer TF32, unless the result is FP16.
        is_rarer = rounds and word_format == ("tf32" if model.output_format == "fp16" else "fp16")
        assumptions = (
            rounds + is_rarer + (rounding != "nearest") + (range_policy != "ignore") + flush
        )
        if (rounds or flush) and not is_accurate:  # amid a bug's errors, some are nearer by luck
            bits += _MARGIN
        return bits + (
            _PENALTY_FOR_A_METHOD if model.method else _PENALTY_PER_ASSUMPTION * assumptions
        )

    def _is_accurate(self, sample: Products, model: Model) -> bool:
        accuracy = judge_against(sample, model, self.stored_as)
        return accuracy is not None and accuracy.accurate

    def _conversions(self) -> Iterator[Conversion]:
        operands = self.products.a, self.products.b
        plain = [Conversion(name) for name in self.exact_formats] or [Conversion()]
        changing = [x for x in _ROUNDED_TO if not self.products.are_words(x)]
        plain += [Conversion(name, rounding) for name in changing for rounding in ROUNDINGS]
        yield from plain
        if not all((np.abs(x) <= FP16.largest).all() for x in operands):
            yield from (Conversion("fp16", rounding, "saturate") for rounding in ROUNDINGS)
        least = min(np.abs(x).min(where=np.abs(x) > 0, initial=np.inf) for x in operands)
        yield from (x._replace(flush=True) for x in plain if least < x.least_normal)


def judge_against(
    products: Products, model: Model, stored_as: WordFormatName | None
) -> Accuracy | None:
    """Judge d as a product of the model's words. Return None if its method refuses the operands."""
    call = _call_on_words(products, model)
    return call and call._replace(stored_as=stored_as).judge()


def _bits_of_error(products: Products, model: Model) -> float:
    """Return the mean of log2(1 + error / (2**-26 |A||B|)), which a few wild entries hardly move.

    It is inf if the model's method refuses the operands.
    """
    if (call := _call_on_words(products, model)) is None:
        return math.inf
    reference = call.reference()
    errors = scaled_errors(reference, call.d, call.result_format) * reference.scale
    bits = np.minimum(np.log2(1 + errors / (reference.magnitudes * 2.0**-26 + 2.0**-149)), 32)
    return float(bits.mean(where=True if products.valid is None else products.valid))


def _call_on_words(products: Products, model: Model) -> GemmCall | None:
    """A method's own result stands in for the product of its words, so d is moved by its error."""
    words, (alpha, beta, _) = model.conversion.applied_to(products), products.epilogue
    narrow = None if products.output_format == "fp32" else WORD_FORMATS[products.output_format]
    call = GemmCall(words.a, words.b, words.d, words.d.shape, words.c, alpha, beta, narrow)
    if not model.method and products.valid is None:
        return call
    reference, d = call.reference(), call.d
    expected = reference.expected()
    if model.method:
        by_method = products._replace(output_format="fp32").predict_if_defined(model.candidate)
        if by_method is None:
            return None
        d = np.where(
            same(d, by_method), expected, d + np.where(reference.finite, expected - by_method, 0)
        )
    return call._replace(d=d if products.valid is None else np.where(products.valid, d, expected))
