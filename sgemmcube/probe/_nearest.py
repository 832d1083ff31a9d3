"""Find the nearest guesses on any data: score a grid of likely ones, and improve the best."""

from collections.abc import Iterator
from functools import cache

import numpy as np

from sgemmcube._arithmetic.steps import LENGTHS
from sgemmcube._core.operands import FP32Array
from sgemmcube.probe._evidence import Evidence, Guess, Products, same
from sgemmcube.probe._family import ALIGNMENTS, complexity, drains, named, steps, variations

_USUAL_ALIGNMENTS = (None, 13, 14, *range(22, 29))
_DESCENTS, _MOST_MOVES = 2, 4


def nearest(evidence: Evidence, hints: list[Guess]) -> list[Guess]:
    """Return the guesses that were looked at closely, the nearest first."""
    survey = evidence.survey
    anything = np.ones(survey.entries.size, np.bool)
    long = survey.ordinary & (survey.extents > evidence.k // 2)
    long = long if long.any() else anything
    scale = max(evidence.k, 128)
    rough = _Distance(evidence.sample(long, max(3072 // scale, 2)))
    fair = _Distance(evidence.sample(long, max(16384 // scale, 4)))
    broad = _Distance(evidence.sample(anything, max(16384 // scale, 4)))

    @cache
    def distance(guess: Guess) -> tuple[float, tuple[int, ...]]:
        return fair(guess) + broad(guess), complexity(guess)

    shortlist = [*sorted(_grid(evidence), key=rough)[:100], *hints[:50]]
    seen = dict.fromkeys(shortlist)
    for guess in sorted(seen, key=distance)[:_DESCENTS]:
        for _ in range(_MOST_MOVES):
            around = [other for *_, other in variations(guess, evidence.word, evidence.k)]
            seen |= dict.fromkeys(around)
            if (best := min([guess, *around], key=distance)) == guess:
                break
            guess = best
    return sorted(seen, key=distance)


def _grid(evidence: Evidence) -> Iterator[Guess]:
    intervals = drains(evidence.k)
    widths = {23, _fraction_bits_in_use(evidence.products.d)}
    yield from map(Guess, steps(LENGTHS, ALIGNMENTS, widths))
    for step in steps(LENGTHS, _USUAL_ALIGNMENTS, [23]):
        plain = step.fraction_bits is None and step.rounding == "nearest"
        yield from (Guess(step, n) for n in intervals if plain or n.bit_count() == 1)
    for engine in dict.fromkeys(named(evidence.word).values()):
        yield from (Guess(engine, n) for n in (None, *intervals))


def _fraction_bits_in_use(d: FP32Array) -> int:
    used = int(np.bitwise_or.reduce(d[np.isfinite(d)].astype(np.float32).view(np.uint32))) | 1 << 22
    return 24 - (used & -used).bit_length()


class _Distance:
    """How far a guess is from some entries: 1 for a miss, and an eighth for each bit of error."""

    def __init__(self, dots: Products) -> None:
        self.dots = dots
        sizes = np.abs(dots.a, dtype=np.float64) @ np.abs(dots.b)
        self.unit = np.maximum(sizes + np.abs(dots.d), 2.0**-126) * 2.0**-28

    def __call__(self, guess: Guess) -> float:
        predicted = self.dots.predict(guess)
        bits = np.fmin(np.log2(1 + np.abs(predicted - self.dots.d) / self.unit), 32)
        return float(np.where(same(predicted, self.dots.d), 0, 1 + bits / 8).mean())
