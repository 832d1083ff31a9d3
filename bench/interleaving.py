"""gemm and SGEMM in one loop, where each library's idle threads can get in the other's way."""

from collections.abc import Callable

import numpy as np

import sgemmcube

from .case import TERMWISE, Case, Suite, square
from .setups import Setup, sgemm
from .timing import TimedCall

# Enough rounds that one sample is a single call, which starts with all idle threads asleep.
ROUNDS = 200


def in_order(order: Callable[[TimedCall, TimedCall], list[TimedCall]]) -> Setup:
    def setup(a: np.ndarray, b: np.ndarray, threads: int) -> TimedCall:
        calls = order(TERMWISE(a, b, threads), sgemm(a, b, threads))
        return lambda: sum(call() is not None for call in calls)

    return setup


in_turns = in_order(lambda gemm, blas: [gemm, blas] * ROUNDS)
# gemm goes first: its idle threads yield and soon sleep, while OpenBLAS's keep spinning.
each_alone = in_order(lambda gemm, blas: [gemm] * ROUNDS + [blas] * ROUNDS)

SUITE = Suite(
    f"{ROUNDS} of gemm and of SGEMM in turns, over the sum of each alone",
    [Case("in turns", square(256), in_turns, 2.5, sgemmcube.info()["threads"], each_alone, None)],
)
