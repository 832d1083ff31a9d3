"""Find drains at uneven intervals, such as those of a library that halves its last block of k."""

import itertools

import numpy as np

from sgemmcube._arithmetic import FRACTAL
from sgemmcube._core.operands import FP32Array
from sgemmcube.probe._search.candidate import Candidate, Step, round_output
from sgemmcube.probe._search.measurement import Measurement
from sgemmcube.probe._search.orders import Order
from sgemmcube.probe._search.products import Products, same

_DEEPEST = 1024
_MOST_PARTITIONS = 6000
_MOST_FULL_TESTS = 4


def find_uneven_drains(measured: Measurement, step: Step) -> Order | None:
    """Return an order with uneven drains in which `step` gives every entry, if there is one.

    The partitions of k are built from left to right. An entry of depth e depends only on the drains
    before e, so it rules out partitions before they are extended further.
    """
    sampled, k = measured.sampled, measured.k
    if k > _DEEPEST:
        return None
    ends = [*range(FRACTAL, k, FRACTAL), k]
    ends_at = np.searchsorted(ends, sampled.depths)
    usable = np.flatnonzero(sampled.ordinary & (sampled.depths > 0))
    chosen = np.concatenate(
        [usable[ends_at[usable] == i][: 12 if end == k else 3] for i, end in enumerate(ends)]
    )
    if not chosen.size:
        return None
    sample, ends_at = measured.products.submatrix(sampled.entries[chosen]), ends_at[chosen]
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
    return next((x for x in orders if measured.matches(Candidate(step, x))), None)


def _chunk(sample: Products, step: Step, first: int, end: int) -> FP32Array:
    a, b = sample.a[:, first:end], sample.b[first:end]
    return Candidate(step).multiply(a, b, None, sample.word_format).diagonal()
