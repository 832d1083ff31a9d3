"""Time ratios on a machine whose speed drifts: alternate two calls, and compare them in pairs."""

import math
import statistics
import time
from collections.abc import Callable
from typing import NamedTuple

TimedCall = Callable[[], object]
Stopwatch = Callable[[int], float]
"""A function that repeats a call a given number of times, and returns the seconds per call."""

SHORTEST_SAMPLE = 0.02
SETTLING_TIME = 0.15  # idle OpenBLAS and OpenMP threads spin for about this long
FEWEST_PAIRS = 6  # fewer give no 95% interval
FEWEST_PAIRS_TO_STOP_EARLY = 15
PRECISION = 0.03


class Ratio(NamedTuple):
    """A call's time over its baseline's."""

    median: float
    low: float
    high: float
    """The ends of the median's 95% confidence interval."""
    pairs: int
    seconds: float
    """The call's median time."""
    baseline_seconds: float


def stopwatch(call: TimedCall) -> Stopwatch:
    """Time a call in this process."""

    def timed(calls: int) -> float:
        start = time.perf_counter()
        for _ in range(calls):
            call()
        return (time.perf_counter() - start) / calls

    return timed


def compare(call: Stopwatch, baseline: Stopwatch, budget: float, threaded: bool) -> Ratio:
    """Time both in turn until the ratio is known to 3%, or `budget` seconds have passed."""
    ours, theirs = _Sampler(call, threaded), _Sampler(baseline, threaded)
    deadline = time.perf_counter() + budget
    ratios: list[float] = []
    while len(ratios) < FEWEST_PAIRS or not (time.perf_counter() > deadline or _is_precise(ratios)):
        for sampler in (ours, theirs) if len(ratios) % 2 else (theirs, ours):
            sampler.sample()
        ratios.append(ours.times[-1] / theirs.times[-1])
    seconds = statistics.median(ours.times), statistics.median(theirs.times)
    return Ratio(statistics.median(ratios), *interval_of_median(ratios), len(ratios), *seconds)


def interval_of_median(values: list[float]) -> tuple[float, float]:
    """Return the two order statistics that hold the median 95 times in 100, whatever the noise.

    Each value lies below the median with probability 1/2, so the count of those is binomial.
    """
    count, outside, ways = len(values), 0, 1
    while 2 * (ways := ways + math.comb(count, outside + 1)) * 20 <= 2**count:
        outside += 1
    ordered = sorted(values)
    return ordered[outside], ordered[-1 - outside]


def _is_precise(ratios: list[float]) -> bool:
    median, (low, high) = statistics.median(ratios), interval_of_median(ratios)
    narrow = max(median - low, high - median) <= PRECISION * median
    return narrow and len(ratios) >= FEWEST_PAIRS_TO_STOP_EARLY


class _Sampler:
    def __init__(self, timed: Stopwatch, threaded: bool) -> None:
        self.timed, self.threaded = timed, threaded
        self.times: list[float] = []
        first_call = timed(1)  # pays for imports, page faults and new threads
        self.calls = 1 if first_call > 1 else max(1, round(SHORTEST_SAMPLE / timed(1)))

    def sample(self) -> None:
        if self.threaded:
            time.sleep(SETTLING_TIME)
        if self.calls > 1:  # short calls are timed with their caches and threads warm
            self.timed(self.calls)
        self.times.append(self.timed(self.calls))
