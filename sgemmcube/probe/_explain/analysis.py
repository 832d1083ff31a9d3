"""The four stages of a call, searched in turn: operands, step, order and the result's rounding."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from sgemmcube._arithmetic import WordFormatName
from sgemmcube.methods._catalog import METHODS, Method
from sgemmcube.probe._explain.account import Account
from sgemmcube.probe._explain.bounds import Errors, half_ulp, measure
from sgemmcube.probe._explain.fault import find_fault
from sgemmcube.probe._explain.model import Conversion, Model
from sgemmcube.probe._explain.references import References
from sgemmcube.probe._search.alternatives import (
    NEARLY_ALL,
    affordable_part,
    fitting_names,
    fitting_variations,
    is_beyond_chance,
)
from sgemmcube.probe._search.engines import Fit, search_engines
from sgemmcube.probe._search.evidence import Evidence
from sgemmcube.probe._search.family import named, variations
from sgemmcube.probe._search.guess import IN_FP64, Guess, in_fp64
from sgemmcube.probe._search.methods import method_variations, search_methods, word_of
from sgemmcube.probe._search.orders import ONE_RUN
from sgemmcube.probe._search.products import Products, same

_NAMED_CANDIDATES, _ALL_CANDIDATES = 20, 20_000
"""About how many guesses are tried up to the named engines in one run, and in all."""
_FAR_OFF = ("unrelated", "transposed", "scale", "low words", "lost terms", "repeated terms")


class Analysis:
    """One result, and the operands as the caller gave them."""

    def __init__(
        self, products: Products, stored_as: WordFormatName | None, shape: tuple[int, ...]
    ) -> None:
        self.products, self.stored_as, self.shape = products, stored_as, shape
        self.unrounded = Evidence(products)
        self.variants: dict[Conversion, Evidence] = {}

    def account(self, first: Sequence[Method]) -> Account:
        """Search for an exact fit, trying the methods of `first` early, and judge the result."""
        products = self.products
        if same(in_fp64(products.a, products.b), products.d).all():  # nothing was ever rounded
            return self._account_of(self._model(Conversion(self.stored_as), Guess(IN_FP64)))
        references = References(self.unrounded, self.stored_as)
        reference, errors = references.best()
        fault, is_suspect = find_fault(products, reference, errors, self.shape)

        nearest = []
        is_hopeless = fault and fault.cause in _FAR_OFF and fault.count > products.d.size / 2
        for fit in () if is_hopeless else self._fits(references, first):
            if not fit.exact:
                nearest.append(fit)
            elif account := self._of_exact_fit(fit):
                return account

        account = next(filter(None, (self._of_near_fit(fit, errors) for fit in nearest)), None)
        if account is None:
            account = self._account_of(reference)
            if rivals := references.rivals_of(reference):
                account.left_open["operands"] = tuple(x.describe() for x in rivals)
        account.fault, account.is_suspect = fault, is_suspect
        if not fault:
            account.notes |= _describe_errors(products, errors)
        return account

    def _fits(self, references: References, first: Sequence[Method]) -> Iterator[Fit]:
        """Search the likelier of single words and split operands first."""
        plausible = references.plausible_words()
        self.variants = {x: Evidence(x.applied_to(self.products)) for x in plausible}
        is_split_first = references.may_be_split() and not references.holding
        if is_split_first:
            if self.unrounded.checker.passes(Guess(IN_FP64)):
                yield Fit(self.unrounded, Guess(IN_FP64), True)
            yield search_methods(self.unrounded, first, in_depth=True)
        if self.variants:
            yield search_engines(list(self.variants.values()))
            for evidence in self.variants.values():
                if evidence.checker.passes(Guess(IN_FP64)):
                    yield Fit(evidence, Guess(IN_FP64), True)
        if not is_split_first:  # on single words too, a method has an order of its own
            yield search_methods(
                self.unrounded,
                first,
                in_depth=references.may_be_split() and not references.are_short,
            )

    def _of_exact_fit(self, fit: Fit) -> Account | None:
        """Say how far a fit can be trusted. None if it only matches a faulty result by chance."""
        evidence, guess, names = fit.evidence, fit.guess, ()
        if not isinstance(guess.multiplier, Method):
            guess, names = fitting_names(evidence, guess)
        model = self._model(self._conversion_of(evidence), guess)
        account = self._account_of(model, misses=0)
        if guess.multiplier == IN_FP64:
            return account

        part = Evidence(affordable_part(evidence))
        candidates = _NAMED_CANDIDATES if names and guess.order == ONE_RUN else _ALL_CANDIDATES
        account.is_settled = is_beyond_chance(part.products, guess, candidates)
        account.names = names
        if model.output_format != "fp32" and len({named(evidence.word)[x] for x in names}) > 1:  # type: ignore[index]
            account.is_settled = False
        if account.is_settled:
            account.names = self._names(model) or names
            account.left_open, account.untried = fitting_variations(part, _variations(model, part))
        if others := self._other_conversions(model):
            account.left_open["operands"] = others

        if not (names or model.method):  # the family has steps that keep far fewer bits than FP32
            reference = model._replace(guess=Guess(IN_FP64))
            errors = measure(self.products, reference)
            assert errors is not None
            account.fault, _ = find_fault(self.products, reference, errors, self.shape)
        return None if account.fault and not account.is_settled else account

    def _of_near_fit(self, fit: Fit, errors: Errors) -> Account | None:
        """Keep a fit that is not exact only if it gives nearly all the entries that are sound."""
        products, sound = fit.evidence.products, errors.over_usual <= 1
        part = affordable_part(fit.evidence)
        if products.output_format != "fp32" or not sound.any() or part.share(fit.guess) < 0.1:
            return None
        misses = products.misses(fit.guess)
        if np.mean(~misses[sound]) < NEARLY_ALL or not is_beyond_chance(
            part, fit.guess, _ALL_CANDIDATES
        ):
            return None
        guess = fit.guess
        if not isinstance(guess.multiplier, Method):  # judge the named steps on the same entries
            guess, _ = fitting_names(Evidence(products._replace(counted=~misses)), guess)
            misses = products.misses(guess)
        model = self._model(self._conversion_of(fit.evidence), guess)
        account = self._account_of(model, int(misses.sum()))
        account.is_settled, account.names = True, self._names(model)
        return account

    def _account_of(self, model: Model, misses: int | None = None) -> Account:
        """Open an account of a model, with the count of the entries that it misses."""
        words = model.conversion.applied_to(self.products)
        if misses is None:
            misses = int(words.misses(model.guess).sum())
        is_rounded = model.conversion.word_format is not None and not all(
            same(model.conversion._replace(flush=False).words(x), x).all()
            for x in (self.products.a, self.products.b)
        )
        return Account(model=model, entries=words.d.size, misses=misses, is_rounded=is_rounded)

    def _other_conversions(self, model: Model) -> tuple[str, ...]:
        """Describe the other roundings of the operands under which the same guess is exact."""
        if model.method or not self._account_of(model, 0).is_rounded:
            return ()
        return tuple(
            conversion.describe()
            for conversion, evidence in self.variants.items()
            if conversion != model.conversion
            and (
                not isinstance(model.guess.step, str)
                or conversion.word_format == model.conversion.word_format
            )
            and evidence.checker.passes(model.guess)
        )

    def _names(self, model: Model) -> tuple[str, ...]:
        """Return the names of the model's own step."""
        if method := model.method:
            engines = named(word_of(method))
            step = engines.get(method.engine, method.engine)  # type: ignore[arg-type]
        else:
            engines, step = named(self.variants[model.conversion].word), model.guess.step
        return tuple(name for name, other in engines.items() if other == step)

    def _conversion_of(self, evidence: Evidence) -> Conversion:
        return next((x for x, other in self.variants.items() if other is evidence), Conversion())

    def _model(self, conversion: Conversion, guess: Guess) -> Model:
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
