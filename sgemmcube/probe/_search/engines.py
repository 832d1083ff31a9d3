"""The search for the step and the order that give a result, on operands that are words already."""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sgemmcube import Engine
from sgemmcube._arithmetic import FRACTAL
from sgemmcube._arithmetic.steps import LENGTHS, STEP_ROUNDINGS
from sgemmcube._core.operands import FP32Array
from sgemmcube.probe._search.elimination import eliminate
from sgemmcube.probe._search.evidence import Evidence
from sgemmcube.probe._search.family import (
    ALIGNMENTS,
    USUAL_ALIGNMENTS,
    complexity,
    named,
    steps,
    variations,
)
from sgemmcube.probe._search.guess import Guess, Step
from sgemmcube.probe._search.nearest import Ranking, first_that_fits
from sgemmcube.probe._search.orders import ONE_RUN, Order, beyond_mma, drains, usual_orders
from sgemmcube.probe._search.uneven import find_uneven_drains

_MOST_COARSE_BITS = 19


class Fit(NamedTuple):
    """The outcome of a search: a guess that gives every entry, or else the nearest one."""

    evidence: Evidence
    guess: Guess
    exact: bool
    in_one_run: Guess | None = None
    """Where no step is exact: the nearest that assumes nothing about the order."""


def find_named_engine(variants: Sequence[Evidence]) -> Fit | None:
    """Try the named engines in one run, which is quick and often enough."""
    fits = (_on_any(list(map(Guess, _named_steps(x))), [x]) for x in variants)
    return next(filter(None, fits), None)


def search_engines(variants: Sequence[Evidence]) -> Fit:
    """Search the steps and the orders, the plainest first.

    `variants` are one result with its operands in each word format that is plausible. The named
    engines are tried on all of them. The rest of the family is searched on the first, and only the
    nearest guesses are then tried on the others.
    """
    if fit := find_named_engine(variants):
        return fit
    evidence, *others = variants
    survivors, furthest = eliminate(evidence)
    if guess := first_that_fits(survivors, evidence):
        return Fit(evidence, guess, True)

    ranking = Ranking(evidence)
    if guess := ranking.sift(_likely(evidence, furthest)):
        return Fit(evidence, guess, True)
    if fit := _on_any(ranking.shortlist()[:10], others) or _in_other_formats(variants):
        return fit

    def neighbours(guess: Guess) -> Iterator[Guess]:
        return (other for *_, other in variations(guess, evidence.word, evidence.k))

    if guess := ranking.sift(_less_likely(ranking)):
        return Fit(evidence, guess, True)
    hints = (survivors or furthest)[:50]
    if guess := ranking.descend(ranking.by_distance(ranking.shortlist() + hints)[:2], neighbours):
        return Fit(evidence, guess, True)
    nearest = ranking.nearest()
    if fit := _on_any(nearest[:20], others):
        return fit
    for step in _steps_for_uneven_drains(evidence, furthest, nearest):
        if order := find_uneven_drains(evidence, step):
            return Fit(evidence, Guess(step, order), True)
    in_one_run = ranking.by_distance(Guess(guess.step) for guess in nearest[:50] + hints)
    return Fit(evidence, nearest[0], False, _best_on_short_sums(evidence, in_one_run))


def _best_on_short_sums(evidence: Evidence, guesses: list[Guess]) -> Guess:
    """No order along k bears on short sums, so they show the step where long ones mislead."""
    survey = evidence.survey
    short = survey.ordinary & (survey.extents > 1) & (survey.extents <= FRACTAL)
    if not short.any():
        return guesses[0]
    sample = evidence.sample(96, short)
    return min(guesses, key=lambda guess: int(sample.misses(guess).sum()))


def _on_any(guesses: list[Guess], variants: Sequence[Evidence]) -> Fit | None:
    for evidence in variants:
        defined = [
            x for x in guesses if isinstance(x.step, Engine) or x.step in _named_steps(evidence)
        ]
        if guess := first_that_fits(defined, evidence):
            return Fit(evidence, guess, True)
    return None


def _in_other_formats(variants: Sequence[Evidence]) -> Fit | None:
    """Try, in every order, the steps that the named engines take only in the other formats."""
    formats, tried = {variants[0].word}, _named_steps(variants[0])
    for evidence in variants[1:]:
        if evidence.word not in formats:
            formats.add(evidence.word)
            # A name stands for another step in each format, so only records have been tried.
            new = [x for x in _named_steps(evidence) if isinstance(x, str) or x not in tried]
            if guess := Ranking(evidence).sift(_crossed(new, _all_orders(evidence.k))):
                return Fit(evidence, guess, True)
    return None


def _likely(evidence: Evidence, furthest: list[Guess]) -> Iterator[Guess]:
    """Yield any step in one run, and in any order the named steps and those that short sums fit."""
    k, by_name = evidence.k, _named_steps(evidence)
    widths = {23, _fraction_bits_in_use(evidence.products.d)}
    # Where short entries have refuted a step, no order can make it fit.
    family = _steps_of(furthest) if furthest else steps(LENGTHS, ALIGNMENTS, widths)
    in_one_run = sorted(map(Guess, [*by_name, *family]), key=complexity)
    in_usual_orders = list(_crossed(by_name, usual_orders(k)))
    # A long k leaves time for few guesses, and libraries split a long k.
    yield from in_usual_orders + in_one_run if k > 4096 else in_one_run + in_usual_orders
    yield from _crossed(by_name, map(Order, drains(k)))
    yield from _crossed(_with_flushing(_steps_of(furthest)[:8]), beyond_mma(k))


def _less_likely(ranking: Ranking) -> Iterator[Guess]:
    """Yield the usual steps in the orders that come nearest with a few plain steps.

    Steps of one length round alike, so the right order shows before the right step does.
    """
    k = ranking.evidence.k
    widths = {23, _fraction_bits_in_use(ranking.evidence.products.d)}
    exact_sums = (x for x in steps(LENGTHS, [None], widths) if x.summation == "fused")
    plain = [x for x in exact_sums if not x.accumulator_after]
    yield from _crossed(plain, usual_orders(k))
    yield from _coarse_steps(ranking.evidence)
    yield from _crossed([Engine("fused", length) for length in LENGTHS], map(Order, drains(k)))
    yield from _crossed(_steps_of(ranking.shortlist())[:6], usual_orders(k))
    nearest_orders = list(dict.fromkeys(guess.order for guess in ranking.shortlist()))[:4]
    yield from _crossed(steps(LENGTHS, USUAL_ALIGNMENTS, widths), nearest_orders)


def _coarse_steps(evidence: Evidence) -> Iterator[Guess]:
    """Yield the steps that keep few bits, in the usual orders, if d's entries have few bits.

    The sum of p accumulators has about 1.5 log2(p) more bits than each, since the least of them
    is p**1.5 times smaller than the sum.
    """
    d = evidence.products.d.flat[evidence.survey.entries]
    fractions = d[np.isfinite(d) & (d != 0)].astype(np.float32).view(np.int32) | 1 << 23
    if evidence.products.output_format != "fp32" or not fractions.size:
        return
    if (bits := 23 - int(np.median(np.log2(fractions & -fractions)))) > _MOST_COARSE_BITS:
        return
    for order in usual_orders(evidence.k):
        expected = bits - round(1.5 * math.log2(len(order.parts(evidence.k))))
        for kept, length, rounding in itertools.product(
            range(max(expected - 1, 1), expected + 3), LENGTHS, STEP_ROUNDINGS
        ):
            yield Guess(Engine("fused", length, rounding=rounding, result_bits=kept), order)
            yield Guess(Engine("fused", length, rounding=rounding, fraction_bits=kept), order)


def _steps_for_uneven_drains(
    evidence: Evidence, furthest: list[Guess], nearest: list[Guess]
) -> list[Step]:
    """Without short entries to prune it, that search is slow, and gets only the nearest step."""
    if not furthest:
        return _steps_of(nearest)[:1] if evidence.products.output_format == "fp32" else []
    likely = _with_flushing(_steps_of([furthest[0], nearest[0]]))
    return list(dict.fromkeys([*likely, *_named_steps(evidence)]))


def _all_orders(k: int) -> list[Order]:
    return list(dict.fromkeys([ONE_RUN, *usual_orders(k), *map(Order, drains(k))]))


def _crossed(steps: Iterable[Step], orders: Iterable[Order]) -> Iterator[Guess]:
    steps = list(steps)
    return (Guess(step, order) for order in orders for step in steps)


def _named_steps(evidence: Evidence) -> list[Step]:
    return list(dict.fromkeys(named(evidence.word).values()))


def _steps_of(guesses: Iterable[Guess]) -> list[Step]:
    return list(dict.fromkeys(guess.step for guess in guesses))


def _with_flushing(steps: list[Step]) -> list[Step]:
    return steps + [replace(step, flush=True) for step in steps if isinstance(step, Engine)]


def _fraction_bits_in_use(d: FP32Array) -> int:
    used = int(np.bitwise_or.reduce(d[np.isfinite(d)].astype(np.float32).view(np.uint32))) | 1 << 22
    return 24 - (used & -used).bit_length()
