"""gemm and SGEMM in one loop, where each library's idle threads can get in the other's way."""

from collections.abc import Callable

import numpy as np

import sgemmcube

from .case import TERMWISE, Case, Suite, cube
from .methods import Method, sgemm
from .timing import Contestant

# So many that a sample is one call, which then starts with all idle threads asleep.
ROUNDS = 200


def arranged(order: Callable[[Contestant, Contestant], list[Contestant]]) -> Method:
    def method(a: np.ndarray, b: np.ndarray, threads: int) -> Contestant:
        calls = order(TERMWISE(a, b, threads), sgemm(a, b, threads))
        return lambda: sum(call() is not None for call in calls)

    return method


in_turns = arranged(lambda ours, theirs: [ours, theirs] * ROUNDS)
# Ours go first: our idle threads yield and soon sleep, where OpenBLAS's spin on.
each_alone = arranged(lambda ours, theirs: [ours] * ROUNDS + [theirs] * ROUNDS)

TURNS = Suite(
    f"{ROUNDS} of gemm and of SGEMM in turns, over the sum of each alone",
    [Case("in turns", cube(256), in_turns, 2.5, sgemmcube.info()["threads"], each_alone, None)],
)
