"""Search the whole family of steps by elimination, on ever deeper entries.

An entry of depth e cannot tell a step of e products from a longer one, and shows no drain beyond e.
So there are few candidates at first, and only the survivors get longer steps and later drains.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sgemmcube import Engine
from sgemmcube._arithmetic import FRACTAL
from sgemmcube._arithmetic.steps import LENGTHS
from sgemmcube.probe._search.candidate import Candidate
from sgemmcube.probe._search.family import FLOORS, can_underflow, complexity, steps
from sgemmcube.probe._search.measurement import Measurement
from sgemmcube.probe._search.orders import Indices, Order, drains
from sgemmcube.probe._search.products import Mask, Products

_MOST_TESTS = 24_000
_MOST_ROWS, _FEWEST_COLUMNS, _TERMS_A_STAGE = 32, 48, 2**17
_LONGEST = LENGTHS[-1]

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
