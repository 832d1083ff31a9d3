"""Score guesses on a few entries, check the perfect ones on all, and improve on the nearest."""

from collections.abc import Callable, Iterable
from itertools import islice

import numpy as np

from sgemmcube.probe._search.evidence import Evidence
from sgemmcube.probe._search.family import complexity
from sgemmcube.probe._search.guess import Guess
from sgemmcube.probe._search.products import Products

_SHORTLIST = 100
_MOST_MOVES = 4
_FEWEST_FULL_TESTS, _TERMS_IN_FULL_TESTS = 24, 2**28
_GUESSES_TIMES_K = 2**25
"""A guess costs in proportion to k. Beyond k = 4096, the least likely ones are left out."""


class Ranking:
    """The guesses that have been tried on some evidence, and how near each came."""

    def __init__(self, evidence: Evidence) -> None:
        self.evidence, survey, products = evidence, evidence.survey, evidence.products
        long = survey.ordinary & (survey.extents > evidence.k // 2)
        among = long if long.any() else None
        # In a stack or a 16-bit result, only the diagonal of a sample tells much.
        is_sparse = products.d.ndim > 2 or products.output_format != "fp32"
        side = 16 if is_sparse else 8
        self.quick = _Distance(evidence.sample(side * (2 if evidence.k <= 128 else 1), among))
        side *= 4 if evidence.k <= 256 else 2
        self.careful = [_Distance(evidence.sample(side, among))]
        if 0 < long.mean() < 0.9:
            self.careful.append(_Distance(evidence.sample(side)))
        self.quick_scores: dict[Guess, float] = {}
        self.careful_scores: dict[Guess, float] = {}
        self.most_guesses = max(_GUESSES_TIMES_K // evidence.k, 16)

    def sift(self, guesses: Iterable[Guess]) -> Guess | None:
        """Score new guesses in turn, and return the first that gives every entry."""
        new = (guess for guess in guesses if guess not in self.quick_scores)
        affordable = islice(new, max(self.most_guesses - len(self.quick_scores), 0))
        return first_that_fits(filter(self._is_perfect, affordable), self.evidence)

    def descend(
        self,
        starts: Iterable[Guess],
        neighbours: Callable[[Guess], Iterable[Guess]],
        is_promising: Callable[[Guess], bool] = lambda _: True,
    ) -> Guess | None:
        """Change guesses one field at a time, while that brings them nearer and they promise."""
        for start in starts:
            guess = start
            for _ in range(_MOST_MOVES):
                best = self.by_distance(
                    [guess, *islice(neighbours(guess), self.most_guesses // 16)]
                )[0]
                if best == guess or not is_promising(best):
                    break
                guess = best
            if found := first_that_fits(self.nearest()[: 2 * _SHORTLIST], self.evidence):
                return found
        return None

    def distance(self, guess: Guess) -> float:
        """Return a guess's careful score: 0 if it gives the sample, and over 1 if none of it."""
        if guess not in self.careful_scores:
            self.careful_scores[guess] = sum(distance(guess) for distance in self.careful)
        return self.careful_scores[guess]

    def by_distance(self, guesses: Iterable[Guess]) -> list[Guess]:
        """Sort guesses: the nearest first, and of equally near ones the plainest."""
        return sorted(dict.fromkeys(guesses), key=lambda x: (self.distance(x), complexity(x)))

    def shortlist(self) -> list[Guess]:
        """Return the guesses with the best quick scores, the nearest first."""
        return sorted(self.quick_scores, key=self.quick_scores.__getitem__)[:_SHORTLIST]

    def nearest(self) -> list[Guess]:
        """Return the guesses that were scored with care, the nearest first."""
        return self.by_distance(self.careful_scores)

    def _is_perfect(self, guess: Guess) -> bool:
        self.quick_scores[guess] = score = self.quick(guess)
        return score == 0


def first_that_fits(guesses: Iterable[Guess], evidence: Evidence) -> Guess | None:
    """Return the first guess that gives every entry. Give up after too many tests in full."""
    checker = evidence.checker
    most = max(_FEWEST_FULL_TESTS, min(_TERMS_IN_FULL_TESTS // evidence.products.terms, 200))
    limit = checker.full_tests + most
    for guess in guesses:
        if checker.passes(guess):
            return guess
        if checker.full_tests >= limit:
            break
    return None


class _Distance:
    """How far a guess is from some entries: 1 for a miss, and an eighth for each bit of error."""

    def __init__(self, sample: Products) -> None:
        self.sample = sample
        sizes = np.abs(sample.a, dtype=np.float64) @ np.abs(sample.b)
        self.unit = np.maximum(sizes + np.abs(sample.d), 2.0**-126) * 2.0**-28

    def __call__(self, guess: Guess) -> float:
        predicted = self.sample.predict_if_defined(guess)
        if predicted is None:
            return np.inf
        bits = np.fmin(np.log2(1 + np.abs(predicted - self.sample.d) / self.unit), 32)
        return float((1 + bits / 8).sum(where=self.sample.wrong(predicted)) / bits.size)
