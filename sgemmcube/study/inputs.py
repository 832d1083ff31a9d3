"""The matrices of the accuracy trials, each drawn afresh from a few numbers."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from sgemmcube._arithmetic import FRACTAL
from sgemmcube.ascend import Blocking

Matrix = NDArray[np.float32]
Draw = tuple[NDArray[np.float64], NDArray[np.float64]]

PAPER_BLOCKING = Blocking()
PAPER_K = 2816
"""The paper's fixed k: one group of 44 blocks of 64."""

PAPER_DISTRIBUTIONS = ("signed", "non-negative")


@dataclass(frozen=True)
class Inputs:
    """An m x k and a k x n matrix. OpenBLAS sums smaller products in another order."""

    distribution: str
    m: int = 128
    k: int = PAPER_K
    n: int = 128
    offset_exponent: int = 0

    def draw(self, seed: int, repetition: int) -> tuple[Matrix, Matrix]:
        """Return A and B."""
        # FP32 draws are multiples of 2**-24, whose low words would be too often exact.
        a, b = _DISTRIBUTIONS[self.distribution](np.random.default_rng([seed, repetition]), self)
        return a.astype(np.float32), b.astype(np.float32)


def _uniform(rng: Generator, of: Inputs, low: float, high: float) -> Draw:
    return rng.uniform(low, high, (of.m, of.k)), rng.uniform(low, high, (of.k, of.n))


def _signed(rng: Generator, of: Inputs) -> Draw:
    return _uniform(rng, of, -(2.0**of.offset_exponent), 2.0**of.offset_exponent)


def _non_negative(rng: Generator, of: Inputs) -> Draw:
    return _uniform(rng, of, 0, 2.0**of.offset_exponent)


def _cancelling(rng: Generator, of: Inputs) -> Draw:
    """Each sum climbs for half of k, then falls back to a few millionths of its peak."""
    a, b = _non_negative(rng, of)
    half = of.k // 2
    a[:, half:] = a[:, :half] * (1 + 2.0**-18 * a[:, half:] / a.max())
    b[half:] = -b[:half]
    return a, b


def _adversarial(rng: Generator, of: Inputs) -> Draw:
    """Every rounding of termwise's high·high stream, and of the split, errs in one direction.

    The first product is near 1. Each later addition then brings half an ulp, and loses it.
    """
    bk, index = PAPER_BLOCKING.bk, np.arange(of.k)
    addend_length = np.select([index < FRACTAL, index < bk], [1, FRACTAL], bk)
    line = np.where(index % addend_length == 0, 2.0**-12, 0.0)
    # Nearly the largest low word, and a tie that rounds it down.
    line[0] = 1 + 2.0**-11 - 3 * 2.0**-23
    return (
        np.outer(2.0 ** rng.integers(0, 12, of.m), line),
        np.outer(line, 2.0 ** rng.integers(0, 12, of.n)),
    )


def _shifted(rng: Generator, of: Inputs) -> Draw:
    """A lies at the offset exponent, and B as far the other way as FP32 allows."""
    a, b = _uniform(rng, of, -1, 1)
    return a * 2.0**of.offset_exponent, b * 2.0 ** min(-of.offset_exponent, 127)


def _scattered(rng: Generator, of: Inputs) -> Draw:
    """Exponents vary along k, oppositely in A and B, so that the smallest entries count too."""
    a, b = _uniform(rng, of, -1, 1)
    scales = 2.0 ** rng.integers(-of.offset_exponent, of.offset_exponent, of.k, endpoint=True)
    return a * scales, b / scales[:, None]


_DISTRIBUTIONS: dict[str, Callable[[Generator, Inputs], Draw]] = {
    "signed": _signed,
    "non-negative": _non_negative,
    "cancelling": _cancelling,
    "adversarial": _adversarial,
    "shifted": _shifted,
    "scattered": _scattered,
}
