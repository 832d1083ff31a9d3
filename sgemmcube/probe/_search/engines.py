"""The search for the step and the order that give a result, on operands that are words already."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain
from typing import NamedTuple

import numpy as np

from sgemmcube import Engine
from sgemmcube._arithmetic import FRACTAL
from sgemmcube._arithmetic.steps import LENGTHS
from sgemmcube.probe._search.candidate import Candidate, Step
from sgemmcube.probe._search.elimination import eliminate, find_uneven_drains
from sgemmcube.probe._search.family import (
    ALIGNMENTS,
    USUAL_ALIGNMENTS,
    complexity,
    named,
    steps,
    variations,
)
from sgemmcube.probe._search.measurement import Measurement
from sgemmcube.probe._search.orders import (
    Order,
    Region,
    all_orders,
    beyond_drains,
    cublas_orders,
    drains,
    usual_orders,
)
from sgemmcube.probe._search.ranking import Ranking, first_match

_NVIDIA = ("v100", "a100", "h100")


class Fit(NamedTuple):
    """The outcome of a search: a candidate that gives every entry, or else the nearest one."""

    measured: Measurement
    candidate: Candidate
    exact: bool
    in_one_run: Candidate | None = None
    """If no candidate is exact: the nearest of those that take k in one run."""
    regions: tuple[Region, ...] = ()
    """The entries that are exact only in other orders than the candidate's."""


def find_named_engine(variants: Sequence[Measurement]) -> Fit | None:
    """Try the named engines in one run, which is quick and often enough."""
    fits = (_match_on_any(list(map(Candidate, named_steps(x))), [x]) for x in variants)
    return next(filter(None, fits), None)


def search_engines(variants: Sequence[Measurement]) -> Fit:
    """Search the steps and the orders, the simplest first.

    `variants` hold the same d, with the operands rounded in each plausible way. The named engines
    are tried on all of them. The rest of the family is searched on the first, and only the nearest
    candidates are then tried on the others.
    """
    if fit := find_named_engine(variants):
        return fit
    measured, *others = variants
    survivors, furthest = eliminate(measured)
    if candidate := first_match(survivors, measured):
        return Fit(measured, candidate, True)

    ranking = Ranking(measured)
    if candidate := ranking.find_exact(_likely(measured, furthest)):
        return Fit(measured, candidate, True)
    if fit := _match_on_any(ranking.shortlist()[:10], others) or _in_other_formats(variants):
        return fit

    def neighbours(candidate: Candidate) -> Iterator[Candidate]:
        return (other for *_, other in variations(candidate, measured.word, measured.k))

    if candidate := ranking.find_exact(_less_likely(ranking)):
        return Fit(measured, candidate, True)
    hints = (survivors or furthest)[:50]
    if candidate := ranking.local_search(
        ranking.by_distance(ranking.shortlist() + hints)[:2], neighbours
    ):
        return Fit(measured, candidate, True)
    nearest = ranking.nearest()
    if fit := _match_on_any(nearest[:20], others):
        return fit
    for step in _steps_for_uneven_drains(measured, furthest, nearest):
        if order := find_uneven_drains(measured, step):
            return Fit(measured, Candidate(step, order), True)
    in_one_run = ranking.by_distance(
        Candidate(candidate.step) for candidate in nearest[:50] + hints
    )
    return Fit(measured, nearest[0], False, _best_on_shallow_entries(measured, in_one_run))


def _best_on_shallow_entries(measured: Measurement, candidates: list[Candidate]) -> Candidate:
    """Choose by the shallow entries, which show the step whatever the unknown order may be."""
    sampled = measured.sampled
    shallow = sampled.ordinary & (sampled.depths > 1) & (sampled.depths <= FRACTAL)
    if not shallow.any():
        return candidates[0]
    sample = measured.sample(96, shallow)
    return min(candidates, key=lambda candidate: int(sample.misses(candidate).sum()))


def _match_on_any(candidates: list[Candidate], variants: Sequence[Measurement]) -> Fit | None:
    for measured in variants:
        defined = [
            x for x in candidates if isinstance(x.step, Engine) or x.step in named_steps(measured)
        ]
        if candidate := first_match(defined, measured):
            return Fit(measured, candidate, True)
    return None


def _in_other_formats(variants: Sequence[Measurement]) -> Fit | None:
    """Try, in every order, the steps that the named engines take only in the other formats."""
    formats, tried = {variants[0].word}, named_steps(variants[0])
    for measured in variants[1:]:
        if measured.word not in formats:
            formats.add(measured.word)
            # A name stands for a different step in each format, so it counts as new.
            new = [x for x in named_steps(measured) if isinstance(x, str) or x not in tried]
            candidates = chain(combined(new, all_orders(measured.k)), _as_in_cublas(measured))
            if candidate := Ranking(measured).find_exact(candidates):
                return Fit(measured, candidate, True)
    return None


def _likely(measured: Measurement, furthest: list[Candidate]) -> Iterator[Candidate]:
    """Yield each step in one run, and then the named and the furthest steps in each order."""
    k, by_name = measured.k, named_steps(measured)
    widths = _result_widths(measured)
    # Where shallow entries have refuted a step, no order can make it fit.
    family = _steps_of(furthest) if furthest else steps(LENGTHS, ALIGNMENTS, widths)
    in_one_run = sorted(map(Candidate, [*by_name, *family]), key=complexity)
    in_usual_orders = [*combined(by_name, usual_orders(k)), *_as_in_cublas(measured)]
    # At a long k there is time for few candidates, and a library has probably split it.
    yield from in_usual_orders + in_one_run if k > 4096 else in_one_run + in_usual_orders
    yield from combined(by_name, map(Order, drains(k)))
    yield from combined(_with_flushing(_steps_of(furthest)[:8]), beyond_drains(k))


def _as_in_cublas(measured: Measurement) -> Iterator[Candidate]:
    of_nvidia = (step for name, step in named(measured.word).items() if name in _NVIDIA)
    return combined(dict.fromkeys(of_nvidia), cublas_orders(measured.k))


def _less_likely(ranking: Ranking) -> Iterator[Candidate]:
    """Find the nearest orders with a few plain steps, and then try the usual steps in those.

    Steps of equal length make similar errors, so the right order comes nearest even with a wrong
    step.
    """
    k, widths = ranking.measured.k, _result_widths(ranking.measured)
    exact_sums = (x for x in steps(LENGTHS, [None], widths) if x.summation == "fused")
    plain = [x for x in exact_sums if not x.accumulator_after]
    yield from combined(plain, usual_orders(k))
    yield from combined([Engine("fused", length) for length in LENGTHS], map(Order, drains(k)))
    yield from combined(_steps_of(ranking.shortlist())[:6], usual_orders(k))
    nearest_orders = list(dict.fromkeys(candidate.order for candidate in ranking.shortlist()))[:4]
    yield from combined(steps(LENGTHS, USUAL_ALIGNMENTS, widths), nearest_orders)


def _steps_for_uneven_drains(
    measured: Measurement, furthest: list[Candidate], nearest: list[Candidate]
) -> list[Step]:
    """Choose few steps: without shallow entries to prune it, the search for drains is slow."""
    if not furthest:
        return _steps_of(nearest)[:1] if measured.products.output_format == "fp32" else []
    likely = _with_flushing(_steps_of([furthest[0], nearest[0]]))
    return list(dict.fromkeys([*likely, *named_steps(measured)]))


def combined(steps: Iterable[Step], orders: Iterable[Order]) -> Iterator[Candidate]:
    """Pair each order with each step."""
    steps = list(steps)
    return (Candidate(step, order) for order in orders for step in steps)


def named_steps(measured: Measurement) -> list[Step]:
    """Return the distinct steps that the named engines take on the measurement's words."""
    return list(dict.fromkeys(named(measured.word).values()))


def _steps_of(candidates: Iterable[Candidate]) -> list[Step]:
    return list(dict.fromkeys(candidate.step for candidate in candidates))


def _with_flushing(steps: list[Step]) -> list[Step]:
    return steps + [replace(step, flush=True) for step in steps if isinstance(step, Engine)]


def _result_widths(measured: Measurement) -> set[int]:
    """Return the fraction bits that a step may keep: those of FP32, or the most that d uses."""
    d = measured.products.d
    used = int(np.bitwise_or.reduce(d[np.isfinite(d)].astype(np.float32).view(np.uint32))) | 1 << 22
    return {23, 24 - (used & -used).bit_length()}
