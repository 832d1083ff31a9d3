"""The matrices of the accuracy trials, drawn from a seed wherever a trial runs."""

from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from sgemmcube._arithmetic import FRACTAL
from sgemmcube.ascend import Blocking
from sgemmcube.study.table import TableRow

Matrix = NDArray[np.float32]
Draw = tuple[NDArray[np.floating[Any]], NDArray[np.floating[Any]]]

PAPER_BLOCKING = Blocking()
PAPER_K = 2816
"""The paper's fixed k: one group of 44 blocks of 64."""

PAPER_DISTRIBUTIONS = ("signed", "non-negative")

_CHUNK = 2**16
"""How many FP64 numbers are drawn at a time, so that they stay in cache until they are rounded."""


@dataclass(frozen=True)
class Inputs:
    """How to draw an m x k and a k x n matrix.

    m and n default to 128, because OpenBLAS sums smaller products in another order.
    """

    distribution: str
    m: int = 128
    k: int = PAPER_K
    n: int = 128
    offset_exponent: int = 0
    cancelled_bits: int | None = None
    phi: int | None = None

    @property
    def cells(self) -> TableRow:
        """The table cells that identify these inputs."""
        return {name: value for name, value in asdict(self).items() if value is not None}

    def draw(self, seed: int, repetition: int) -> tuple[Matrix, Matrix]:
        """Return A and B."""
        rng = Generator(np.random.SFC64([seed, repetition]))
        a, b = _DISTRIBUTIONS[self.distribution](rng, self)
        return a.astype(np.float32, copy=False), b.astype(np.float32, copy=False)


def _uniform(rng: Generator, inputs: Inputs, low: float, high: float) -> Draw:
    """Draw in FP64 and round: FP32 draws are multiples of 2**-24, and too often split exactly."""
    entries = np.empty((inputs.m + inputs.n) * inputs.k, np.float32)
    for start in range(0, entries.size, _CHUNK):
        chunk = entries[start : start + _CHUNK]
        chunk[:] = rng.uniform(low, high, chunk.size)
    a, b = np.split(entries, [inputs.m * inputs.k])
    return a.reshape(inputs.m, inputs.k), b.reshape(inputs.k, inputs.n)


def _signed(rng: Generator, inputs: Inputs) -> Draw:
    return _uniform(rng, inputs, -(2.0**inputs.offset_exponent), 2.0**inputs.offset_exponent)


def _non_negative(rng: Generator, inputs: Inputs) -> Draw:
    return _uniform(rng, inputs, 0, 2.0**inputs.offset_exponent)


def _cancelling(rng: Generator, inputs: Inputs) -> Draw:
    """Each sum climbs for half of k, then falls back: by default to 2^-18 of its peak."""
    a, b = _non_negative(rng, inputs)
    half = inputs.k // 2
    a[:, half:] = a[:, :half] * (1 + 2.0 ** -(inputs.cancelled_bits or 18) * a[:, half:] / a.max())
    b[half:] = -b[:half]
    return a, b


def _adversarial(rng: Generator, inputs: Inputs) -> Draw:
    """The split, and every addition in termwise's first group, err in one direction.

    The first product is near 1. Each later addend is half an ulp of the sum, and is rounded away.
    """
    bk, index = PAPER_BLOCKING.bk, np.arange(inputs.k)
    addend_length = np.select([index < FRACTAL, index < bk], [1, FRACTAL], bk)
    vector = np.where(index % addend_length == 0, 2.0**-12, 0.0)
    # Nearly the largest low word, and a tie that rounds it down.
    vector[0] = 1 + 2.0**-11 - 3 * 2.0**-23
    return (
        np.outer(2.0 ** rng.integers(0, 12, inputs.m), vector),
        np.outer(vector, 2.0 ** rng.integers(0, 12, inputs.n)),
    )


def _shifted(rng: Generator, inputs: Inputs) -> Draw:
    """A lies at the offset exponent, and B just low enough that no sum overflows FP32."""
    a, b = _uniform(rng, inputs, -1, 1)
    return np.ldexp(a, inputs.offset_exponent), b / inputs.k


def _scattered(rng: Generator, inputs: Inputs) -> Draw:
    """Exponents vary along k, oppositely in A and B, so that the smallest entries count too."""
    a, b = _uniform(rng, inputs, -1, 1)
    scales = 2.0 ** rng.integers(
        -inputs.offset_exponent, inputs.offset_exponent, inputs.k, endpoint=True
    )
    return a * scales, b / scales[:, None]


def _lognormal(rng: Generator, inputs: Inputs) -> Draw:
    """(rand - 0.5)·exp(φ·randn), on which the Ozaki schemes are usually tried."""
    a, b = (
        rng.uniform(-0.5, 0.5, shape) * np.exp((inputs.phi or 0) * rng.standard_normal(shape))
        for shape in ((inputs.m, inputs.k), (inputs.k, inputs.n))
    )
    return a, b


_DISTRIBUTIONS: dict[str, Callable[[Generator, Inputs], Draw]] = {
    "signed": _signed,
    "non-negative": _non_negative,
    "cancelling": _cancelling,
    "adversarial": _adversarial,
    "shifted": _shifted,
    "scattered": _scattered,
    "lognormal": _lognormal,
}
