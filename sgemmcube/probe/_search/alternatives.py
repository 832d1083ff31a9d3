"""What a match leaves open: which other candidates match, and whether it may be chance."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from sgemmcube._arithmetic import EngineName
from sgemmcube._arithmetic.steps import LENGTHS
from sgemmcube.probe._search.candidate import EXACT, Candidate
from sgemmcube.probe._search.family import named
from sgemmcube.probe._search.measurement import Measurement
from sgemmcube.probe._search.products import Products, same

NEARLY_ALL = 0.99
"""The share of an FP32 result that a candidate must give to be worth naming, if it is not exact."""

_MOST_TERMS_ON_VARIATIONS = 2**31
_FEW_TERMS = 2**26
_SAMPLE_SIDE = 96
_TOLERATED_CHANCE = 0.01


def fitting_names(
    measured: Measurement, candidate: Candidate
) -> tuple[Candidate, tuple[EngineName, ...]]:
    """Return the match, with a named step in place of its own if one matches, and those names."""
    engines = named(measured.word)
    fitting = [
        step
        for step in dict.fromkeys(engines.values())
        if step == candidate.step or measured.matches(Candidate(step, candidate.order))
    ]
    if fitting and candidate.step not in fitting:
        candidate = Candidate(fitting[0], candidate.order)
    return candidate, tuple(name for name, step in engines.items() if step in fitting)


def fitting_variations(
    measured: Measurement, variations: Iterable[tuple[str, Any, Candidate]]
) -> tuple[dict[str, tuple[Any, ...]], tuple[str, ...]]:
    """Return each field's values that give every entry too, and the fields not tried in full."""
    limit = measured.full_tests + _MOST_TERMS_ON_VARIATIONS // measured.products.terms
    left_open: dict[str, tuple[Any, ...]] = {}
    untried = []
    for field, value, other in variations:
        if measured.is_refuted(other):
            continue
        if measured.full_tests >= limit:
            untried.append(field)
        elif measured.matches_in_full(other):
            left_open[field] = (*left_open.get(field, ()), value)
    return left_open, tuple(dict.fromkeys(untried))


def affordable_part(measured: Measurement) -> Products:
    """Return a small product whole, and a sample of a large one."""
    if measured.products.terms <= _FEW_TERMS:
        return measured.products
    return measured.sample(_SAMPLE_SIDE if measured.k <= 2**13 else 16)


def is_beyond_chance(products: Products, candidate: Candidate, tried: int) -> bool:
    """Say whether a candidate gives so many entries that luck cannot be the reason.

    `tried` is how many candidates had a chance to be lucky. To estimate how many entries a wrong
    one misses, two wrong ones are run: the correctly rounded product, and the candidate itself with
    k shuffled, which keeps its bias. A candidate that misses m of n entries on average gives them
    all with a chance of (1 - m/n)**n.
    """
    given = ~products.misses(candidate)
    given &= True if products.valid is None else products.valid
    wrong_results = [products.predict(EXACT)]
    has_order = getattr(candidate.multiplier, "engine", True) is not None  # integer sums have none
    if has_order and products.k > LENGTHS[-1]:
        shuffled = np.random.default_rng(0).permutation(products.k)
        a, b = products.a[..., shuffled], products.b[..., shuffled, :]
        wrong_results.append(products._replace(a=a, b=b).predict(candidate))
    # A sample may repeat a row or a column, and a repeated entry is no new evidence.
    misses = min(np.unique(products.d[given & ~same(x, products.d)]).size for x in wrong_results)
    entries = int(given.sum())
    log_chance = entries * math.log1p(-misses / (entries + 1))
    return log_chance + math.log(tried) < math.log(_TOLERATED_CHANCE)
