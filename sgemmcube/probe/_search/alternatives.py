"""What a find leaves open: the other guesses that fit too, and whether it may fit by chance."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from sgemmcube._arithmetic import EngineName
from sgemmcube._arithmetic.steps import LENGTHS
from sgemmcube.probe._search.evidence import Evidence
from sgemmcube.probe._search.family import named
from sgemmcube.probe._search.guess import IN_FP64, Guess
from sgemmcube.probe._search.products import Products, same

NEARLY_ALL = 0.99
"""The share of an FP32 result that a guess must give to be worth naming, if it is not exact."""

_MOST_TERMS_ON_VARIATIONS = 2**31
_FEW_TERMS = 2**26
_SAMPLE_SIDE = 96
_TOLERATED_CHANCE = 0.01


def fitting_names(evidence: Evidence, guess: Guess) -> tuple[Guess, tuple[EngineName, ...]]:
    """Return an exact guess, with a named step if one fits as well, and the names that fit."""
    checker, engines = evidence.checker, named(evidence.word)
    fitting = [
        step
        for step in dict.fromkeys(engines.values())
        if step == guess.step or checker.passes(Guess(step, guess.order))
    ]
    if fitting and guess.step not in fitting:
        guess = Guess(fitting[0], guess.order)
    return guess, tuple(name for name, step in engines.items() if step in fitting)


def fitting_variations(
    evidence: Evidence, variations: Iterable[tuple[str, Any, Guess]]
) -> tuple[dict[str, tuple[Any, ...]], tuple[str, ...]]:
    """Return each field's values that give every entry too, and the fields not tried in full."""
    checker = evidence.checker
    limit = checker.full_tests + _MOST_TERMS_ON_VARIATIONS // evidence.products.terms
    left_open: dict[str, tuple[Any, ...]] = {}
    untried = []
    for field, value, other in variations:
        if checker.is_refuted(other):
            continue
        if checker.full_tests >= limit:
            untried.append(field)
        elif checker.passes_in_full(other):
            left_open[field] = (*left_open.get(field, ()), value)
    return left_open, tuple(dict.fromkeys(untried))


def affordable_part(evidence: Evidence) -> Products:
    """Return all of a small product, and of a large one the entries that tell the most."""
    if evidence.products.terms <= _FEW_TERMS:
        return evidence.products
    return evidence.sample(_SAMPLE_SIDE if evidence.k <= 2**13 else 16)


def is_beyond_chance(products: Products, guess: Guess, candidates: int) -> bool:
    """Say whether the entries that a guess gives are too many for one of `candidates` to by luck.

    Two wrong guesses show how many entries a wrong guess misses: the correctly rounded product, and
    the guess itself with k shuffled, which keeps its bias. A wrong guess that misses m of n entries
    on average gives them all with a chance of (1 - m/n)**n.
    """
    given = ~products.misses(guess)
    given &= True if products.counted is None else products.counted
    rivals = [products.predict(Guess(IN_FP64))]
    has_order = getattr(guess.multiplier, "engine", True) is not None  # integer sums have none
    if has_order and products.k > LENGTHS[-1]:
        shuffled = np.random.default_rng(0).permutation(products.k)
        a, b = products.a[..., shuffled], products.b[..., shuffled, :]
        rivals.append(products._replace(a=a, b=b).predict(guess))
    # A sample may repeat a row or a column, and a repeated entry is no new evidence.
    misses = min(np.unique(products.d[given & ~same(x, products.d)]).size for x in rivals)
    entries = int(given.sum())
    log_chance = entries * math.log1p(-misses / (entries + 1))
    return log_chance + math.log(candidates) < math.log(_TOLERATED_CHANCE)
