"""Draining at uneven intervals, as a library does that halves the last of its blocks."""

import itertools

import numpy as np

from sgemmcube._arithmetic import FRACTAL
from sgemmcube._core.operands import FP32Array
from sgemmcube.probe._search.evidence import Evidence
from sgemmcube.probe._search.guess import Guess, Step, round_output
from sgemmcube.probe._search.orders import Order
from sgemmcube.probe._search.products import Products, same

_DEEPEST = 1024
_MOST_PARTITIONS = 6000
_MOST_FULL_TESTS = 4


def find_uneven_drains(evidence: Evidence, step: Step) -> Order | None:
    """Return the order, by the places of its drains, in which `step` gives every entry.

    The places are tried in rising order. An entry that ends at a place tests the earlier ones.
    """
    survey, k = evidence.survey, evidence.k
    if k > _DEEPEST:
        return None
    ends = [*range(FRACTAL, k, FRACTAL), k]
    ends_at = np.searchsorted(ends, survey.extents)
    usable = np.flatnonzero(survey.ordinary & (survey.extents > 0))
    chosen = np.concatenate(
        [usable[ends_at[usable] == i][: 12 if end == k else 3] for i, end in enumerate(ends)]
    )
    if not chosen.size:
        return None
    sample, ends_at = evidence.products.crossing(survey.entries[chosen]), ends_at[chosen]
    d = sample.d.diagonal()

    # Each partition so far has its places, and the sum of the chunks before its last place.
    places: list[tuple[int, ...]] = [(0,)]
    sums = np.zeros((1, d.size), np.float32) + (0 if sample.c is None else sample.c.diagonal())
    for index, end in enumerate(ends):
        starts, of_partition = np.unique([p[-1] for p in places], return_inverse=True)
        closed = sums + np.array([_chunk(sample, step, x, end) for x in starts])[of_partition]
        ending = ends_at == index
        results = round_output(closed[:, ending], sample.output_format)
        fits = np.asarray(same(results, d[ending]).all(axis=1))
        places, sums, closed = list(itertools.compress(places, fits)), sums[fits], closed[fits]
        if not places:
            return None
        if end < k:
            places, sums = places + [(*p, end) for p in places], np.concatenate([sums, closed])
            fewest = np.argsort([len(p) for p in places], kind="stable")[:_MOST_PARTITIONS]
            places, sums = [places[i] for i in fewest], sums[fewest]
    orders = (Order(places=p[1:]) for p in places[:_MOST_FULL_TESTS] if p[1:])
    return next((x for x in orders if evidence.checker.passes(Guess(step, x))), None)


def _chunk(sample: Products, step: Step, first: int, end: int) -> FP32Array:
    a, b = sample.a[:, first:end], sample.b[first:end]
    return Guess(step).multiply(a, b, None, sample.word_format).diagonal()
