"""Time ratios on a machine whose speed drifts: alternate the contestants, and compare in pairs."""

import statistics
import time
from collections.abc import Callable
from typing import NamedTuple

Contestant = Callable[[], object]

SHORTEST_SAMPLE = 0.02
SETTLING_TIME = 0.15  # idle OpenBLAS and OpenMP threads spin for about this long
FEWEST_PAIRS = 5


class Ratio(NamedTuple):
    """A contestant's time over its baseline's."""

    median: float
    lower_quartile: float
    upper_quartile: float
    pairs: int
    seconds: float
    """The contestant's median time."""
    baseline_seconds: float


def compare(contestant: Contestant, baseline: Contestant, budget: float, threaded: bool) -> Ratio:
    """Time both in turn for about `budget` seconds, swapping who goes first."""
    ours, theirs = _Sampler(contestant, threaded), _Sampler(baseline, threaded)
    deadline = time.perf_counter() + budget
    while len(ours.times) < FEWEST_PAIRS or time.perf_counter() < deadline:
        for sampler in (ours, theirs) if len(ours.times) % 2 else (theirs, ours):
            sampler.sample()
    ratios = [x / y for x, y in zip(ours.times, theirs.times, strict=True)]
    lower, median, upper = statistics.quantiles(ratios, method="inclusive")
    seconds = statistics.median(ours.times), statistics.median(theirs.times)
    return Ratio(median, lower, upper, len(ratios), *seconds)


class _Sampler:
    def __init__(self, function: Contestant, threaded: bool) -> None:
        self.function, self.threaded = function, threaded
        self.times: list[float] = []
        first_call = self._time(1)  # pays for imports, page faults and new threads
        self.calls = 1 if first_call > 1 else max(1, round(SHORTEST_SAMPLE / self._time(1)))

    def sample(self) -> None:
        if self.threaded:
            time.sleep(SETTLING_TIME)
        if self.calls > 1:  # short calls are timed with their caches and threads warm
            self._time(self.calls)
        self.times.append(self._time(self.calls))

    def _time(self, calls: int) -> float:
        start = time.perf_counter()
        for _ in range(calls):
            self.function()
        return (time.perf_counter() - start) / calls
