"""Draining at uneven intervals, as a library does that halves the last of its blocks."""

import itertools

import numpy as np

from sgemmcube import Engine
from sgemmcube._arithmetic import FRACTAL, EngineName
from sgemmcube._core.operands import FP32Array
from sgemmcube.probe._evidence import Evidence, Guess, Products, same

_DEEPEST = 1024
_MOST_PARTITIONS = 6000
_MOST_FULL_TESTS = 4


def find_uneven_drains(evidence: Evidence, engine: Engine | EngineName) -> tuple[int, ...] | None:
    """Return the values of k at which draining makes `engine` give every entry, if any do.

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
    dots, ends_at = evidence.products.dots(survey.entries[chosen]), ends_at[chosen]

    # Each partition so far has its places, and the sum of the chunks before its last place.
    places: list[tuple[int, ...]] = [(0,)]
    sums = np.zeros((1, chosen.size), np.float32) + (0 if dots.c is None else dots.c.ravel())
    for index, end in enumerate(ends):
        chunks = {x: _chunk(dots, engine, x, end).ravel() for x in {p[-1] for p in places}}
        closed = sums + [chunks[p[-1]] for p in places]
        fits = np.asarray(same(closed, dots.d.ravel())[:, ends_at == index].all(axis=1))
        places, sums, closed = list(itertools.compress(places, fits)), sums[fits], closed[fits]
        if not places:
            return None
        if end < k:
            places, sums = places + [(*p, end) for p in places], np.concatenate([sums, closed])
            fewest = np.argsort([len(p) for p in places], kind="stable")[:_MOST_PARTITIONS]
            places, sums = [places[i] for i in fewest], sums[fewest]
    fitting = (p[1:] for p in places[:_MOST_FULL_TESTS] if _gives_all(evidence.products, engine, p))
    return next(fitting, None)


def _chunk(products: Products, engine: Engine | EngineName, first: int, end: int) -> FP32Array:
    part = products._replace(a=products.a[..., first:end], b=products.b[..., first:end, :], c=None)
    return part.predict(Guess(engine))


def _gives_all(products: Products, engine: Engine | EngineName, starts: tuple[int, ...]) -> bool:
    total = np.zeros_like(products.d) if products.c is None else products.c
    for first, end in itertools.pairwise((*starts, products.a.shape[-1])):
        total = total + _chunk(products, engine, first, end)
    return bool(same(total, products.d).all())
