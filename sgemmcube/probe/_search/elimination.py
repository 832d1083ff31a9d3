"""Search the whole family of engines by elimination, on entries with ever more terms.

An entry whose non-zero products end before k = e cannot tell apart the steps of e or more products,
nor the drains beyond e. So there are few candidates at first, and only survivors are expanded.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sgemmcube import Engine
from sgemmcube._arithmetic import FRACTAL
from sgemmcube._arithmetic.steps import LENGTHS
from sgemmcube.probe._search.evidence import Checker, Evidence
from sgemmcube.probe._search.family import FLOORS, can_underflow, complexity, steps
from sgemmcube.probe._search.guess import Guess
from sgemmcube.probe._search.orders import Order, drains
from sgemmcube.probe._search.survey import Indices, Mask

_MOST_TESTS = 24_000
_MOST_ROWS, _FEWEST_COLUMNS, _TERMS_A_STAGE = 32, 48, 2**17
_LONGEST = LENGTHS[-1]

Candidate = tuple[Engine, int | None]


class _Block:
    """Some marked entries, as one small product of their rows and columns."""

    def __init__(self, evidence: Evidence, among: Mask, depth: int) -> None:
        a, b, c, d, *_ = evidence.products
        marked = np.zeros(d.shape, np.bool)
        marked.flat[evidence.survey.entries[among]] = True
        counts = marked.sum(axis=1)
        rows = np.flatnonzero(2 * counts > counts.max())
        rows = _spaced(rows, min(_MOST_ROWS, _TERMS_A_STAGE // (depth * _FEWEST_COLUMNS) + 1))
        columns = np.flatnonzero(marked[rows].any(axis=0))
        columns = _spaced(columns, max(_TERMS_A_STAGE // (depth * rows.size), _FEWEST_COLUMNS))
        entries = np.ix_(rows, columns)
        left, right = a[rows, :depth], np.ascontiguousarray(b[:depth, columns])
        self.products = evidence.products._replace(
            a=left, b=right, c=c if c is None else c[entries], d=d[entries], counted=marked[entries]
        )

    def fits(self, guess: Guess) -> bool:
        return not self.products.misses(guess).any()


def _spaced(indices: Indices, most: int) -> Indices:
    return np.take(
        indices, np.linspace(0, indices.size - 1, min(indices.size, most)).astype(np.intp)
    )


def eliminate(evidence: Evidence) -> tuple[list[Guess], list[Guess]]:
    """Return the guesses that pass every stage, and those that came furthest; plainest first.

    Without short entries, the family is too large to search, and both lists are empty.
    """
    survey, extent, tests = evidence.survey, 1, 0
    if evidence.products.d.ndim != 2 or not (survey.ordinary & (survey.extents == 1)).any():
        return [], []
    candidates: list[Candidate] = [(step, None) for step in steps([1])]
    furthest: list[Candidate] = []
    while True:
        stage = survey.ordinary & (survey.extents <= extent) & (survey.extents > extent // 2)
        tests += len(candidates)
        if tests > _MOST_TESTS:
            return [], _ranked(furthest)
        if stage.any():
            block = _Block(evidence, stage, FRACTAL if extent < FRACTAL else extent + _LONGEST)
            candidates = [x for x in candidates if _may_fit(x, extent, block)]
            furthest = candidates or furthest
        if extent >= max(evidence.k, _LONGEST):
            return _near_underflow(candidates, evidence), _ranked(furthest)
        candidates = [y for x in candidates for y in _expanded(x, extent, evidence.k)]
        extent *= 2


def _may_fit(candidate: Candidate, extent: int, block: _Block) -> bool:
    step, drain = candidate
    if block.fits(Guess(step, Order(drain))):
        return True
    # A step of zero products truncates the accumulator once more. The longer steps that this one
    # stands for may be followed by no such step.
    truncates_again = (step.fraction_bits or 23) < step.result_bits and not step.accumulator_after
    stands_for_longer = step.length == extent < _LONGEST
    if not (truncates_again and stands_for_longer):
        return False
    return block.fits(Guess(replace(step, length=_LONGEST), Order(drain or _LONGEST)))


def _expanded(candidate: Candidate, extent: int, k: int) -> Iterator[Candidate]:
    """Yield the variants of a candidate that entries of twice the extent can tell apart."""
    step, drain = candidate
    told_apart = [step]
    if step.length == extent < _LONGEST:
        told_apart.append(replace(step, length=2 * extent))
    intervals = [drain]
    if drain is None and 2 * extent >= FRACTAL:
        intervals += [
            n for n in drains(k) if (extent if extent >= FRACTAL else 0) < n <= 2 * extent
        ]
    return ((x, n) for x in told_apart for n in intervals)


def _near_underflow(candidates: list[Candidate], evidence: Evidence) -> list[Guess]:
    """Add flushing and floors, and test them on the entries that show them."""
    survey = evidence.survey
    guesses = [
        Guess(replace(step, flush=flush), Order(n))
        for step, n in candidates
        for flush in (False, True)
    ]
    with_subnormals = survey.has_subnormal_word & ~survey.nears_underflow
    if with_subnormals.any():
        entries = survey.entries[with_subnormals][:128]
        # The other entries of the crossing may show an exponent floor, which is added only below.
        diagonal = evidence.products.crossing(entries)._replace(counted=np.eye(entries.size) > 0)
        guesses = list(filter(Checker(diagonal).passes, guesses))
    if survey.nears_underflow.any() and can_underflow(evidence.word):
        guesses += [
            Guess(replace(step, exponent_floor=floor), order)
            for step, order in guesses
            for floor in FLOORS[1:]
            if isinstance(step, Engine) and step.fraction_bits
        ]
    return sorted(guesses, key=complexity)


def _ranked(candidates: list[Candidate]) -> list[Guess]:
    return sorted((Guess(step, Order(drain)) for step, drain in candidates), key=complexity)
