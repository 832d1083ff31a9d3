"""Score candidates on a few entries, test in full those that give them, and refine the nearest."""

from collections.abc import Callable, Iterable
from itertools import islice

import numpy as np

from sgemmcube.probe._search.candidate import Candidate
from sgemmcube.probe._search.family import complexity
from sgemmcube.probe._search.measurement import Measurement
from sgemmcube.probe._search.products import Products

_SHORTLIST = 100
_MOST_MOVES = 4
_FEWEST_FULL_TESTS, _TERMS_IN_FULL_TESTS = 24, 2**28
_CANDIDATES_TIMES_K = 2**25
"""A candidate costs in proportion to k. Beyond k = 4096, the least likely ones are left out."""


class Ranking:
    """The candidates that have been tried on a measurement, and how near each came."""

    def __init__(self, measured: Measurement) -> None:
        self.measured, sampled, products = measured, measured.sampled, measured.products
        deep = sampled.ordinary & (sampled.depths > measured.k // 2)
        among = deep if deep.any() else None
        # In a stack or a 16-bit result, only a submatrix's diagonal tells candidates apart.
        is_sparse = products.d.ndim > 2 or products.output_format != "fp32"
        side = 16 if is_sparse else 8
        self.small_sample = _Distance(
            measured.sample(side * (2 if measured.k <= 128 else 1), among)
        )
        side *= 4 if measured.k <= 256 else 2
        self.large_samples = [_Distance(measured.sample(side, among))]
        if 0 < deep.mean() < 0.9:
            self.large_samples.append(_Distance(measured.sample(side)))
        self.rough_scores: dict[Candidate, float] = {}
        self.scores: dict[Candidate, float] = {}
        self.budget = max(_CANDIDATES_TIMES_K // measured.k, 16)

    def find_exact(self, candidates: Iterable[Candidate]) -> Candidate | None:
        """Score new candidates in turn, and return the first that gives every entry."""
        new = (candidate for candidate in candidates if candidate not in self.rough_scores)
        affordable = islice(new, max(self.budget - len(self.rough_scores), 0))
        return first_match(filter(self._gives_small_sample, affordable), self.measured)

    def local_search(
        self,
        starts: Iterable[Candidate],
        neighbours: Callable[[Candidate], Iterable[Candidate]],
        is_promising: Callable[[Candidate], bool] = lambda _: True,
    ) -> Candidate | None:
        """Move from each start to its nearest neighbour, while that is nearer and promising."""
        for start in starts:
            candidate = start
            for _ in range(_MOST_MOVES):
                best = self.by_distance(
                    [candidate, *islice(neighbours(candidate), self.budget // 16)]
                )[0]
                if best == candidate or not is_promising(best):
                    break
                candidate = best
            if found := first_match(self.nearest()[: 2 * _SHORTLIST], self.measured):
                return found
        return None

    def distance(self, candidate: Candidate) -> float:
        """Score a candidate on the large samples: 0 if it gives them, over 1 if it misses all."""
        if candidate not in self.scores:
            self.scores[candidate] = sum(distance(candidate) for distance in self.large_samples)
        return self.scores[candidate]

    def by_distance(self, candidates: Iterable[Candidate]) -> list[Candidate]:
        """Sort candidates: the nearest first, and of equally near ones the simplest."""
        return sorted(dict.fromkeys(candidates), key=lambda x: (self.distance(x), complexity(x)))

    def shortlist(self) -> list[Candidate]:
        """Return the candidates that came nearest on the small sample, the nearest first."""
        return sorted(self.rough_scores, key=self.rough_scores.__getitem__)[:_SHORTLIST]

    def nearest(self) -> list[Candidate]:
        """Return the candidates that were scored on the large samples, the nearest first."""
        return self.by_distance(self.scores)

    def _gives_small_sample(self, candidate: Candidate) -> bool:
        self.rough_scores[candidate] = score = self.small_sample(candidate)
        return score == 0


def first_match(candidates: Iterable[Candidate], measured: Measurement) -> Candidate | None:
    """Return the first candidate that gives every entry. Give up after too many tests in full."""
    most = max(_FEWEST_FULL_TESTS, min(_TERMS_IN_FULL_TESTS // measured.products.terms, 200))
    limit = measured.full_tests + most
    for candidate in candidates:
        if measured.matches(candidate):
            return candidate
        if measured.full_tests >= limit:
            break
    return None


class _Distance:
    """A candidate's distance from some entries: 1 for a miss, plus 1/8 for each bit of error."""

    def __init__(self, sample: Products) -> None:
        self.sample = sample
        sizes = np.abs(sample.a, dtype=np.float64) @ np.abs(sample.b)
        self.unit = np.maximum(sizes + np.abs(sample.d), 2.0**-126) * 2.0**-28

    def __call__(self, candidate: Candidate) -> float:
        predicted = self.sample.predict_if_defined(candidate)
        if predicted is None:
            return np.inf
        bits = np.fmin(np.log2(1 + np.abs(predicted - self.sample.d) / self.unit), 32)
        return float((1 + bits / 8).sum(where=self.sample.wrong(predicted)) / bits.size)
