"""Search the whole family of steps by elimination, on ever deeper entries.

An entry of depth e cannot tell a step of e products from a longer one, and shows no drain beyond e.
So there are few candidates at first, and only the survivors get longer steps and later drains.
Drains at uneven intervals are placed in the same way, one after another.
"""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sgemmcube import Engine
from sgemmcube._arithmetic import FRACTAL
from sgemmcube._arithmetic.steps import LENGTHS
from sgemmcube._core.operands import FP32Array
from sgemmcube.probe._search.candidate import Candidate, Step, round_output
from sgemmcube.probe._search.family import FLOORS, can_underflow, complexity, steps
from sgemmcube.probe._search.measurement import Measurement
from sgemmcube.probe._search.orders import Indices, Order, drains
from sgemmcube.probe._search.products import Mask, Products, same

_MOST_TESTS = 24_000
_MOST_ROWS, _FEWEST_COLUMNS, _TERMS_A_STAGE = 32, 48, 2**17
_LONGEST = LENGTHS[-1]
_LONGEST_UNEVEN_K = 1024
_MOST_PARTITIONS = 6000
_MOST_FULL_TESTS = 4

_StepAndDrain = tuple[Engine, int | None]


def eliminate(measured: Measurement) -> tuple[list[Candidate], list[Candidate]]:
    """Return the candidates that pass every stage, and those that passed the most stages.

    Both lists have the simplest first. Both are empty if no entry has depth 1, since the family is
    then too large to search in this way.
    """
    sampled, depth, tests = measured.sampled, 1, 0
    if measured.products.d.ndim != 2 or not (sampled.ordinary & (sampled.depths == 1)).any():
        return [], []
    survivors: list[_StepAndDrain] = [(step, None) for step in steps([1])]
    furthest: list[_StepAndDrain] = []
    while True:
        stage = sampled.ordinary & (sampled.depths <= depth) & (sampled.depths > depth // 2)
        tests += len(survivors)
        if tests > _MOST_TESTS:
            return [], _simplest_first(furthest)
        if stage.any():
            block = _block_of(measured, stage, FRACTAL if depth < FRACTAL else depth + _LONGEST)
            survivors = [x for x in survivors if _survives(*x, depth, block)]
            furthest = survivors or furthest
        if depth >= max(measured.k, _LONGEST):
            return _with_underflow_rules(survivors, measured), _simplest_first(furthest)
        survivors = [y for x in survivors for y in _expanded(*x, depth, measured.k)]
        depth *= 2


def _block_of(measured: Measurement, among: Mask, k: int) -> Products:
    """Return a small product that holds many of the marked sampled entries, cut off at k."""
    a, b, c, d, *_ = measured.products
    marked = np.zeros(d.shape, np.bool)
    marked.flat[measured.sampled.entries[among]] = True
    counts = marked.sum(axis=1)
    rows = np.flatnonzero(2 * counts > counts.max())
    rows = _spaced(rows, min(_MOST_ROWS, _TERMS_A_STAGE // (k * _FEWEST_COLUMNS) + 1))
    columns = np.flatnonzero(marked[rows].any(axis=0))
    columns = _spaced(columns, max(_TERMS_A_STAGE // (k * rows.size), _FEWEST_COLUMNS))
    entries = np.ix_(rows, columns)
    left, right = a[rows, :k], np.ascontiguousarray(b[:k, columns])
    return measured.products._replace(
        a=left, b=right, c=c if c is None else c[entries], d=d[entries], valid=marked[entries]
    )


def _spaced(indices: Indices, most: int) -> Indices:
    return indices.take(np.linspace(0, indices.size - 1, min(indices.size, most)).astype(np.intp))


def _survives(step: Engine, drain: int | None, depth: int, block: Products) -> bool:
    if not block.misses(Candidate(step, Order(drain))).any():
        return True
    # A step as long as the depth also stands for all longer ones. But the zeros that follow it make
    # further steps, which may truncate the accumulator again, and a longer step would not do that.
    truncates_again = (step.fraction_bits or 23) < step.result_bits and not step.accumulator_after
    if not (truncates_again and step.length == depth < _LONGEST):
        return False
    longest = Candidate(replace(step, length=_LONGEST), Order(drain or _LONGEST))
    return not block.misses(longest).any()


def _expanded(step: Engine, drain: int | None, depth: int, k: int) -> Iterator[_StepAndDrain]:
    """Yield the variants of a survivor that entries of twice the depth can tell apart."""
    told_apart = [step]
    if step.length == depth < _LONGEST:
        told_apart.append(replace(step, length=2 * depth))
    intervals = [drain]
    if drain is None and 2 * depth >= FRACTAL:
        intervals += [n for n in drains(k) if (depth if depth >= FRACTAL else 0) < n <= 2 * depth]
    return ((x, n) for x in told_apart for n in intervals)


def _with_underflow_rules(survivors: list[_StepAndDrain], measured: Measurement) -> list[Candidate]:
    """Give each survivor a variant that flushes, and one for each exponent floor that may show."""
    sampled = measured.sampled
    candidates = [
        Candidate(replace(step, flush=flush), Order(n))
        for step, n in survivors
        for flush in (False, True)
    ]
    with_subnormals = sampled.has_subnormal_word & ~sampled.nears_underflow
    if with_subnormals.any():
        entries = sampled.entries[with_subnormals][:128]
        # Entries off the diagonal may depend on an exponent floor, which is added only below.
        diagonal = measured.products.submatrix(entries)._replace(valid=np.eye(entries.size) > 0)
        candidates = list(filter(Measurement(diagonal).matches, candidates))
    if sampled.nears_underflow.any() and can_underflow(measured.word):
        candidates += [
            Candidate(replace(step, exponent_floor=floor), order)
            for step, order in candidates
            for floor in FLOORS[1:]
            if isinstance(step, Engine) and step.fraction_bits
        ]
    return sorted(candidates, key=complexity)


def _simplest_first(survivors: list[_StepAndDrain]) -> list[Candidate]:
    return sorted((Candidate(step, Order(drain)) for step, drain in survivors), key=complexity)


def find_uneven_drains(measured: Measurement, step: Step) -> Order | None:
    """Return an order with uneven drains in which `step` gives every entry, if there is one.

    The partitions of k are built from left to right. An entry of depth e depends only on the drains
    before e, so it rules out partitions before they are extended further.
    """
    sampled, k = measured.sampled, measured.k
    if k > _LONGEST_UNEVEN_K:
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
