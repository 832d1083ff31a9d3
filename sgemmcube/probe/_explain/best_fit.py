"""The search for the best fit to a result: operands, step, order and the result's rounding.

It passes no judgement on the result. That is left to `diagnosis`.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from sgemmcube._arithmetic import EngineName, WordFormatName
from sgemmcube.methods._catalog import METHODS, Method
from sgemmcube.probe._explain.roundings import NearestProduct, Roundings, judge_against
from sgemmcube.probe._mistakes import is_unrelated
from sgemmcube.probe._model import Conversion, Model
from sgemmcube.probe._search.alternatives import (
    NEARLY_ALL,
    affordable_part,
    fitting_names,
    fitting_variations,
    is_beyond_chance,
)
from sgemmcube.probe._search.candidate import EXACT, FMA, IN_FP64, Candidate
from sgemmcube.probe._search.engines import Fit, find_named_engine, search_engines
from sgemmcube.probe._search.family import named, variations
from sgemmcube.probe._search.measurement import Measurement
from sgemmcube.probe._search.methods import method_variations, search_methods
from sgemmcube.probe._search.orders import ONE_RUN
from sgemmcube.probe._search.products import Mask, Products, same
from sgemmcube.probe._search.ranking import first_match
from sgemmcube.probe._search.sgemm import find_library, libraries_with, search_fp32_words

_NAMED_CANDIDATES, _ALL_CANDIDATES = 20, 20_000
"""About how many candidates are named engines in one run, and how many there are in all."""
_WORTH_A_FULL_TEST = 0.3


@dataclass
class BestFit:
    """The model that comes nearest to a result, and how far it can be trusted."""

    products: Products
    model: Model
    misses: int = 0
    is_fp64: bool = False
    """Whether d was summed in FP64, so that nothing was searched."""
    is_settled: bool = False
    """Whether the data single out the model's step or method, and its order."""
    names: tuple[EngineName, ...] = ()
    left_open: dict[str, tuple[Any, ...]] = field(default_factory=dict)
    untried: tuple[str, ...] = ()
    nearest: NearestProduct | None = None
    """The nearest exact product of words, and d's accuracy for it. None if d is exactly what a
    named engine, a method or correct rounding gives."""

    @property
    def is_rounded(self) -> bool:
        """Whether the model's conversion changes the operands."""
        word_format = self.model.conversion.word_format
        return word_format is not None and not self.products.are_words(word_format)

    @property
    def share(self) -> float:
        """The share of d's entries that the model gives."""
        return 1 - self.misses / self.products.d.size

    @property
    def is_order_inexact(self) -> bool:
        """Whether the model has drains or a split of k, and yet misses some entries."""
        return bool(self.misses) and self.model.candidate.order != ONE_RUN

    @property
    def is_fma_chain(self) -> bool:
        """Whether the step is settled, and is a plain fused multiply-add."""
        return self.is_settled and not self.model.method and self.model.step == FMA

    @property
    def libraries(self) -> tuple[str, ...]:
        """The libraries whose SGEMM takes the model's step and order."""
        orders = {self.model.candidate.order, *(x.order for x in self.model.regions)}
        return libraries_with(orders, self.model.k) if self.is_fma_chain else ()


class BestFitSearch:
    """One result, and the operands as the caller gave them.

    `stored_as` is the word format that was the operands' dtype, if one was.
    """

    def __init__(self, products: Products, stored_as: WordFormatName | None) -> None:
        self.products, self.stored_as = products, stored_as
        self.unrounded = Measurement(products)
        self.fp32_words = Measurement(products._replace(word_format="fp32"))

    @cached_property
    def roundings(self) -> Roundings:
        """The exact products that d may be near."""
        return Roundings(self.unrounded, self.stored_as)

    @cached_property
    def variants(self) -> dict[Conversion, Measurement]:
        """The measurement under each plausible conversion to single words, the likeliest first."""
        plausible = self.roundings.plausible_words()
        return {x: Measurement(x.applied_to(self.products)) for x in plausible}

    def run(self, first: Sequence[Method] = ()) -> BestFit:
        """Return the best fit. The methods in `first` are tried before anything else."""
        products = self.products
        if same(products.reference().expected(), products.d).all():  # nothing was ever rounded
            model = Model.of(products, Conversion(self.stored_as))
            return BestFit(products, model._replace(output_format="fp32"))

        inexact = []
        for fit in self._fits(first):
            if not fit.exact:
                inexact.append(fit)
            elif best := self._of_exact_fit(fit):
                return best

        model, accuracy = nearest = self.roundings.best()
        near_fits = (self._of_near_fit(fit, ~accuracy.faulty) for fit in inexact)
        if (best := next(filter(None, near_fits), None)) is None:
            misses = model.conversion.applied_to(products).misses(model.candidate)
            best = BestFit(products, model, int(misses.sum()))
            if others := self.roundings.equally_near(model):
                best.left_open["operands"] = tuple(x.describe() for x in others)
        best.nearest = nearest
        return best

    def _fits(self, first: Sequence[Method]) -> Iterator[Fit]:
        """Yield the outcome of each search, the quickest and the likeliest first."""
        unrounded = self.unrounded
        if candidate := first_match(map(Candidate, first), unrounded):
            yield Fit(unrounded, candidate, True)
        roundings = self.roundings
        if not roundings.exact_formats and unrounded.matches(EXACT):
            yield Fit(unrounded, EXACT, True)
        if fit := find_named_engine(list(self.variants.values())):
            yield fit
        if is_unrelated(roundings.nearest_words()):
            return
        may_be_unrounded = roundings.may_be_split() and not roundings.exact_formats
        words = [self.fp32_words] if may_be_unrounded else []
        yield from filter(None, map(find_library, [*words, *self.variants.values()]))
        if may_be_unrounded:
            yield search_fp32_words(self.fp32_words)
            yield search_methods(unrounded, may_be_split=True)
        if self.variants:
            yield search_engines(list(self.variants.values()))
        for measured in self.variants.values():
            if measured.matches(EXACT):
                yield Fit(measured, EXACT, True)
        if not may_be_unrounded:
            # A method is an unlikely source of single words, so a match by chance is not offered.
            fit = search_methods(unrounded, roundings.may_be_split())
            part = affordable_part(unrounded)
            if not fit.exact or is_beyond_chance(part, fit.candidate, _ALL_CANDIDATES):
                yield fit

    def _of_exact_fit(self, fit: Fit) -> BestFit | None:
        """Work out what a match leaves open. Return None if it matches a wrong result by chance."""
        measured, candidate = fit.measured, fit.candidate
        if fit.regions:
            model = self._model(measured, candidate)._replace(regions=fit.regions)
            return BestFit(self.products, model, is_settled=True, names=model.names)
        names: tuple[EngineName, ...] = ()
        if not isinstance(candidate.multiplier, Method):
            candidate, names = fitting_names(measured, candidate)
        model = self._model(measured, candidate)
        best = BestFit(self.products, model, names=names)
        if candidate.multiplier == IN_FP64:
            return best

        part = Measurement(affordable_part(measured))
        tried = _NAMED_CANDIDATES if names and candidate.order == ONE_RUN else _ALL_CANDIDATES
        fitting_steps = {named(measured.word)[name] for name in names}
        is_ambiguous = model.output_format != "fp32" and len(fitting_steps) > 1
        best.is_settled = not is_ambiguous and is_beyond_chance(part.products, candidate, tried)
        if best.is_settled:
            best.names = names or model.names
            best.left_open, best.untried = fitting_variations(part, _variations(model, part))
        if best.is_rounded:
            others = self._other_conversions(model)
            if not best.is_settled and self.roundings.may_be_split():
                others += ("not rounded",)
            if others:
                best.left_open["operands"] = others

        if not (names or model.method):  # some unnamed steps keep far fewer bits than FP32
            of_words = model._replace(candidate=EXACT)
            accuracy = judge_against(self.products, of_words, self.stored_as)
            assert accuracy is not None
            best.nearest = NearestProduct(of_words, accuracy)
            if not (accuracy.accurate or best.is_settled):
                return None
        return best

    def _of_near_fit(self, fit: Fit, accurate: Mask) -> BestFit | None:
        """Accept an inexact fit only if it gives nearly all the `accurate` entries."""
        part = affordable_part(fit.measured)
        if self.products.output_format != "fp32" or not accurate.any():
            return None
        if part.share(fit.candidate) < _WORTH_A_FULL_TEST:
            return None
        if not is_beyond_chance(part, fit.candidate, _ALL_CANDIDATES):
            return None
        given = ~fit.measured.products.misses(fit.candidate)
        if np.mean(given[accurate]) < NEARLY_ALL:
            return None
        model = self._model(fit.measured, fit.candidate)
        if not model.method:  # a named step says more, if it gives the same entries
            for measured in fit.measured, *self.variants.values():
                where_given = Measurement(measured.products._replace(valid=given))
                steps = named(measured.word).values()
                by_name = (fit.candidate._replace(multiplier=step) for step in steps)
                if candidate := first_match(by_name, where_given):
                    model = self._model(measured, candidate)
                    given = ~measured.products.misses(candidate)
                    break
        best = BestFit(
            self.products, model, int((~given).sum()), is_settled=True, names=model.names
        )
        if best.is_rounded and (others := self._other_conversions(model, given)):
            best.left_open["operands"] = others
        return best

    def _other_conversions(self, model: Model, given: Mask | None = None) -> tuple[str, ...]:
        """Describe the other roundings of the operands that give all entries, or those marked."""
        others = {x: measured for x, measured in self.variants.items() if x != model.conversion}
        if given is not None:
            others = {x: Measurement(y.products._replace(valid=given)) for x, y in others.items()}
        return tuple(x.describe() for x, y in others.items() if y.matches(model.candidate))

    def _model(self, measured: Measurement, candidate: Candidate) -> Model:
        found = (x for x, variant in self.variants.items() if variant is measured)
        is_unrounded = measured in (self.unrounded, self.fp32_words)
        conversion = Conversion(measured.products.word_format) if is_unrounded else next(found)
        return Model.of(self.products, conversion, candidate)


def _variations(model: Model, measured: Measurement) -> Iterator[tuple[str, Any, Candidate]]:
    method, order = model.method, model.candidate.order
    if method is None:
        yield from variations(model.candidate, measured.word, model.k)
        return
    yield from (
        (x, y, Candidate(other, order)) for x, y, other in method_variations(method, model.k)
    )
    for name, other in METHODS.items():
        if other.function is not method.function and other.engine and method.engine:
            yield "method", name, Candidate(other.with_options(engine=method.engine), order)
