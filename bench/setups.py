"""Setups: each prepares its operands, outside the timing, and returns the call to time."""

import os
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import sgemmcube
from sgemmcube._files import read_matrix
from sgemmcube.methods._catalog import Method

from .timing import TimedCall

Setup = Callable[[np.ndarray, np.ndarray, int], TimedCall]
"""A function of A, B and a thread count."""


def calling(method: Method) -> Setup:
    """One call of `method` on the operands as they are."""

    def prepare(a: np.ndarray, b: np.ndarray, threads: int) -> TimedCall:
        # The function is called directly: the record's own call would add to a small product's
        # time, and --against can send only a public function to another build.
        return partial(method.function, a, b, **method.on_threads(threads).options)

    return prepare


sgemm = calling(Method(np.matmul))


def gemm(**options: Any) -> Setup:  # noqa: ANN401
    return calling(Method(sgemmcube.gemm, options))


def in_orders(a_order: str, b_order: str) -> Setup:
    """The default gemm, on operands in these memory orders: "C" or "F"."""
    return lambda a, b, threads: gemm()(a.copy(a_order), b.copy(b_order), threads)


def as_many_small_calls(a: np.ndarray, b: np.ndarray, threads: int) -> TimedCall:
    """The flops of a square product, in products of a quarter its side."""
    side = len(a) // 4
    small = gemm()(a[:side, :side].copy(), b[:side, :side].copy(), threads)
    return lambda: sum(small().size for _ in range(64))


def rescale_with(spread: Callable[[np.ndarray], np.ndarray]) -> Setup:
    """The range policy "rescale", after `spread` has changed the rows of A and the columns of B."""
    rescale = gemm(range_policy="rescale")
    return lambda a, b, threads: rescale(spread(a), spread(b.T).T.copy(), threads)


def with_operands(change: Callable[..., tuple[np.ndarray, np.ndarray]], setup: Setup) -> Setup:
    """The same setup, on the operands that `change` makes from A and B."""
    return lambda a, b, threads: setup(*change(a, b), threads)


def squared(name: str) -> Setup:
    """The square of one of the real matrices that the tests use, under "rescale"."""

    def prepare(a: np.ndarray, b: np.ndarray, threads: int) -> TimedCall:
        matrix, _ = read_matrix(Path(os.environ.get("SGEMMCUBE_TEST_DATA", ""), "matrices", name))
        return gemm(range_policy="rescale")(matrix, matrix, threads)

    return prepare
