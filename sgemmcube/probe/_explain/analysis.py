"""The four stages of a call, searched in turn: operands, step, order and the result's rounding."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from sgemmcube._arithmetic import EngineName, WordFormatName
from sgemmcube.methods._catalog import METHODS, Method
from sgemmcube.probe._explain.account import Account
from sgemmcube.probe._explain.bounds import Errors, half_ulp, measure
from sgemmcube.probe._explain.fault import find_fault
from sgemmcube.probe._explain.model import Conversion, Model
from sgemmcube.probe._explain.references import References, holds_operands
from sgemmcube.probe._search.alternatives import (
    NEARLY_ALL,
    affordable_part,
    fitting_names,
    fitting_variations,
    is_beyond_chance,
)
from sgemmcube.probe._search.engines import Fit, find_named_engine, search_engines
from sgemmcube.probe._search.evidence import Evidence
from sgemmcube.probe._search.family import named, variations
from sgemmcube.probe._search.guess import IN_FP64, Guess
from sgemmcube.probe._search.methods import method_variations, search_methods
from sgemmcube.probe._search.nearest import first_that_fits
from sgemmcube.probe._search.orders import ONE_RUN
from sgemmcube.probe._search.products import Products
from sgemmcube.probe._search.survey import Mask

_NAMED, _ALL = 20, 20_000
"""About how many guesses are tried up to the named engines in one run, and in all."""
_WORTH_A_FULL_TEST = 0.3
_FAR_OFF = ("unrelated", "transposed", "scale")
"""No step and no method is so wrong as to give a result with these faults throughout."""


class Analysis:
    """One result, and the operands as the caller gave them.

    `stored_as` is the word format that was the operands' dtype, and `shape` is the caller's of d.
    """

    def __init__(
        self, products: Products, stored_as: WordFormatName | None, shape: tuple[int, ...]
    ) -> None:
        self.products, self.stored_as, self.shape = products, stored_as, shape
        self.unrounded = Evidence(products)

    @cached_property
    def references(self) -> References:
        """The exact products that d may be near."""
        return References(self.unrounded, self.stored_as)

    @cached_property
    def variants(self) -> dict[Conversion, Evidence]:
        """The evidence under each plausible conversion to single words, the likeliest first."""
        plausible = self.references.plausible_words()
        return {x: Evidence(x.applied_to(self.products)) for x in plausible}

    def account(self, first: Sequence[Method]) -> Account:
        """Search for an exact fit, starting with the methods of `first`, and judge the result."""
        guess = first_that_fits(map(Guess, first), self.unrounded)
        if guess and (account := self._of_exact_fit(Fit(self.unrounded, guess, True))):
            return account
        fit = find_named_engine(list(self.variants.values()))
        if not self.references.holding and self.unrounded.checker.passes(Guess(IN_FP64)):
            fit = Fit(self.unrounded, Guess(IN_FP64), True)  # it assumes the least
        if fit and (account := self._of_exact_fit(fit)):
            return account
        reference, errors = self.references.best()
        fault, is_suspect = find_fault(self.products, reference, errors, self.shape)

        nearest = []
        is_hopeless = fault and fault.cause in _FAR_OFF and fault.pattern == "throughout"
        for fit in () if is_hopeless else self._fits():
            if not fit.exact:
                nearest.append(fit)
            elif account := self._of_exact_fit(fit):
                return account

        account = next(filter(None, (self._of_near_fit(fit, errors) for fit in nearest)), None)
        if account is None:
            misses = reference.conversion.applied_to(self.products).misses(reference.guess)
            account = self._account_of(reference, int(misses.sum()))
            if rivals := self.references.rivals_of(reference):
                account.left_open["operands"] = tuple(x.describe() for x in rivals)
        account.fault, account.is_suspect = fault, is_suspect
        if not fault:
            account.notes |= _describe_errors(self.products, errors)
        return account

    def _fits(self) -> Iterator[Fit]:
        """Search the likelier of single words and split operands first."""
        references, unrounded = self.references, self.unrounded
        is_split_first = references.may_be_split() and not references.holding
        if is_split_first:
            yield search_methods(unrounded, may_be_split=True)
        if self.variants:
            yield search_engines(list(self.variants.values()))
        for evidence in self.variants.values():
            if evidence.checker.passes(Guess(IN_FP64)):
                yield Fit(evidence, Guess(IN_FP64), True)
        if not is_split_first:
            # A method has an order of its own even on single words, but is no likely cause there.
            fit = search_methods(unrounded, references.may_be_split())
            if not fit.exact or is_beyond_chance(affordable_part(unrounded), fit.guess, _ALL):
                yield fit

    def _of_exact_fit(self, fit: Fit) -> Account | None:
        """Say how far a fit can be trusted. None if it only matches a faulty result by chance."""
        evidence, guess = fit.evidence, fit.guess
        names: tuple[EngineName, ...] = ()
        if not isinstance(guess.multiplier, Method):
            guess, names = fitting_names(evidence, guess)
        model = self._model(evidence, guess)
        account = self._account_of(model, misses=0)
        if guess.multiplier == IN_FP64:
            return account

        part = Evidence(affordable_part(evidence))
        candidates = _NAMED if names and guess.order == ONE_RUN else _ALL
        fitting_steps = {named(evidence.word)[name] for name in names}
        is_ambiguous = model.output_format != "fp32" and len(fitting_steps) > 1
        account.is_settled = not is_ambiguous and is_beyond_chance(part.products, guess, candidates)
        account.names = names
        if account.is_settled:
            account.names = names or model.names
            account.left_open, account.untried = fitting_variations(part, _variations(model, part))
        if account.is_rounded:
            may_be_unrounded = not account.is_settled and self.references.may_be_split()
            if others := self._other_conversions(model) + ("not rounded",) * may_be_unrounded:
                account.left_open["operands"] = others

        if not (names or model.method):  # the family has steps that keep far fewer bits than FP32
            reference = model._replace(guess=Guess(IN_FP64))
            errors = measure(self.products, reference)
            account.fault, _ = find_fault(self.products, reference, errors, self.shape)
        return None if account.fault and not account.is_settled else account

    def _of_near_fit(self, fit: Fit, errors: Errors) -> Account | None:
        """Keep a fit that is not exact only if it gives nearly all the entries that are sound."""
        sound, part = errors.over_usual <= 1, affordable_part(fit.evidence)
        if self.products.output_format != "fp32" or not sound.any():
            return None
        if part.share(fit.guess) < _WORTH_A_FULL_TEST or not is_beyond_chance(
            part, fit.guess, _ALL
        ):
            return None
        given = ~fit.evidence.products.misses(fit.guess)
        if np.mean(given[sound]) < NEARLY_ALL:
            return None
        model = self._model(fit.evidence, fit.guess)
        if not model.method:  # a named step says more, if it gives the same entries
            for evidence in fit.evidence, *self.variants.values():
                where_given = Evidence(evidence.products._replace(counted=given))
                steps = dict.fromkeys(named(evidence.word).values())
                if guess := first_that_fits(
                    (Guess(x, fit.guess.order) for x in steps), where_given
                ):
                    model, given = self._model(evidence, guess), ~evidence.products.misses(guess)
                    break
        account = self._account_of(model, int((~given).sum()))
        account.is_settled, account.names = True, model.names
        if account.is_rounded and (others := self._other_conversions(model, given)):
            account.left_open["operands"] = others
        return account

    def _account_of(self, model: Model, misses: int) -> Account:
        word_format = model.conversion.word_format
        is_rounded = word_format is not None and not holds_operands(word_format, self.products)
        return Account(
            model=model, entries=self.products.d.size, misses=misses, is_rounded=is_rounded
        )

    def _other_conversions(self, model: Model, given: Mask | None = None) -> tuple[str, ...]:
        """Describe the other roundings of the operands that give all entries, or those marked."""
        others = {x: evidence for x, evidence in self.variants.items() if x != model.conversion}
        if given is not None:
            others = {x: Evidence(y.products._replace(counted=given)) for x, y in others.items()}
        return tuple(x.describe() for x, y in others.items() if y.checker.passes(model.guess))

    def _model(self, evidence: Evidence, guess: Guess) -> Model:
        conversion = Conversion()
        if evidence is not self.unrounded:
            conversion = next(x for x, variant in self.variants.items() if variant is evidence)
        return Model(conversion, guess, self.products.output_format, self.products.k)


def _variations(model: Model, evidence: Evidence) -> Iterator[tuple[str, Any, Guess]]:
    method, order = model.method, model.guess.order
    if method is None:
        yield from variations(model.guess, evidence.word, model.k)
        return
    yield from ((x, y, Guess(other, order)) for x, y, other in method_variations(method, model.k))
    for name, other in METHODS.items():
        if other.function is not method.function and other.engine and method.engine:
            yield "method", name, Guess(other.with_options(engine=method.engine), order)


def _describe_errors(products: Products, errors: Errors) -> dict[str, str]:
    """Say how large the errors of a sound result are, and how large a bug could hide in them."""
    counted = np.isfinite(errors.reference) & np.isfinite(products.d)
    exact = errors.reference[counted].astype(np.float64)
    if not exact.any():
        return {}
    relative = np.linalg.norm(products.d[counted] - exact) / np.linalg.norm(exact)
    unseen = errors.worst[counted] + half_ulp(products.d[counted], products.output_format)
    return {
        "Errors": f"{relative:.1e} in the Frobenius norm, from the exact product of those operands",
        "Unseen": f"a bug that moves an entry by less than about {np.median(unseen):.1g}",
    }
