"""Two matrices whose one product tells the engines of the family apart.

Each place along k has a role in most columns of B: *big*, a *sweep* that falls by one binade from
column to column, or a *fixed* small value. A sparse row of A then sets a scene of a few terms, such
as a big one, half its ulp and a small one; and the columns play it at every depth of the small one.
Dense rows of every length show where the accumulator is drained.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sgemmcube import round_to
from sgemmcube._arithmetic import FP16, FRACTAL, WordFormat, find_format, require_integer

SIDE, DEPTH = 192, 512

Line = NDArray[np.float64]

_BIG, _SWEEP, _FIXED = slice(0, None, 2), slice(1, None, 4), slice(3, None, 4)
_SCENES_BY_EXTENT = {1: 4, 2: 26, 4: 28, 8: 28, 16: 6, 32: 6, 64: 2}
_DEEPEST_GAP = 44
_TWINS = np.arange(0, SIDE, FRACTAL + 1)
"""Equal rows, at every fractal and at different places in it."""


def inputs(
    word_format: str = "fp16", seed: int = 0
) -> tuple[NDArray[np.floating[Any]], NDArray[np.floating[Any]]]:
    """Return A, 192 x 512, and B, 512 x 192, for a device to multiply with FP32 output.

    They are float16 for "fp16". For another format they are float32, with values that it holds.
    Each seed gives another pair that serves as well.
    """
    word = find_format(word_format)
    if require_integer("seed", seed) < 0:
        raise ValueError(f"seed must not be negative, but is {seed}")
    design = _Design(word, np.random.default_rng(seed))
    a = np.empty((SIDE, DEPTH))
    a[_TWINS] = design.uniform()
    a[np.delete(np.arange(SIDE), _TWINS)] = list(design.rows())
    b = np.stack(list(design.columns()), axis=1)
    words = [round_to(x, word_format, "zero", range_policy="saturate") for x in (a, b)]
    dtype = np.float16 if word is FP16 else np.float32
    return words[0].astype(dtype), words[1].astype(dtype)


class _Design:
    """The rows and columns for one format. Exponents are counted down from `top`."""

    def __init__(self, word: WordFormat, rng: np.random.Generator) -> None:
        self.word, self.rng = word, rng
        self.top = 2.0 ** min(word.max_exponent, 20)
        self.span = min(word.max_exponent - word.min_exponent, 40)
        self.fixed_gap = min(self.span, 14)
        self.wide = word.min_exponent < FP16.min_exponent

    def rows(self) -> Iterator[Line]:
        for extent, count in _SCENES_BY_EXTENT.items():
            yield from (self.scene(extent) for _ in range(count))
        yield from (self.near_tie(pair[0]) for pair in self.near_powers())
        for extent in range(2 * FRACTAL, DEPTH, FRACTAL):
            yield np.where(np.arange(DEPTH) < extent, self.graded(), 0)
        yield from (self.uniform(), self.uniform(), self.graded(), self.graded())
        yield from (self.heap(2**doublings) for doublings in range(3, 8) for _ in range(2))
        yield from (self.faint_row(number) for number in range(20))

    def columns(self) -> Iterator[Line]:
        for number in range(124):
            plain, gap = number <= self.span, number % (self.span + 1)
            big = 1 if plain or self.rng.random() < 0.2 else self.significand()
            yield self.column(big, (1 if plain else self.significand()) * 2.0**-gap)
        for _, factor in self.near_powers():
            yield self.column(1, factor * 2.0**-self.fixed_gap)
        yield from (line() for line in (self.uniform, self.graded) for _ in range(10))
        yield from (self.faint_column(number) for number in range(32))

    def column(self, big: float, sweep: float) -> Line:
        line = np.empty(DEPTH)
        line[_BIG], line[_SWEEP], line[_FIXED] = big, sweep, 2.0**-self.fixed_gap
        return line * self.top

    def scene(self, extent: int) -> Line:
        """A big term, perhaps cancelled; perhaps a tie of some rounding; and swept small terms."""
        rng, line = self.rng, np.zeros(DEPTH)
        big, sweep, fixed = (
            rng.permutation(np.arange(extent)[role]).tolist() for role in (_BIG, _SWEEP, _FIXED)
        )
        line[big.pop()] = size = self.sign() * self.significand()
        if big and rng.random() < 0.35:
            line[big.pop()] = -size
        elif fixed and rng.random() < 0.8:
            gap = 24 if rng.random() < 0.4 else rng.integers(2, 24)
            if gap >= self.fixed_gap:
                line[fixed.pop()] = self.sign() * 2.0 ** (self.fixed_gap - gap)
            elif big:
                line[big.pop()] = self.sign() * 2.0**-gap
        for place in sweep[: rng.choice([1, 1, 2])]:
            gap = min(self.span, _DEEPEST_GAP - self.span) * (rng.random() < 0.6)
            line[place] = self.sign() * self.significand() * 2.0**-gap
        return line * self.top

    def near_powers(self) -> list[tuple[float, float]]:
        """Pairs of significands whose products exceed 2 by ever less, down to 2**-16 of it."""
        significands = np.arange(1, 2, 2.0 ** (1 - self.word.precision))
        excess = np.multiply.outer(significands, significands) / 2 - 1
        pairs = []
        for bits in range(1, 17):
            nearest = np.where(excess >= 2.0**-bits, excess, np.inf).argmin()
            pairs.append(tuple(significands[list(np.unravel_index(nearest, excess.shape))]))
        return pairs

    def near_tie(self, factor: float) -> Line:
        """With its column: 1, and a single product that is a little over half an ulp of it."""
        line = np.zeros(DEPTH)
        line[:2] = 1, factor * 2.0 ** (self.fixed_gap - 25)
        return line * self.top

    def heap(self, count: int) -> Line:
        """An accumulator above any product, for formats too narrow to reach down from one."""
        line, tie_gap = np.zeros(DEPTH), 24 - self.fixed_gap - (count.bit_length() - 1)
        line[: 2 * count : 2] = 1
        line[2 * count + 1] = self.sign() * 2.0 ** -min(self.span, _DEEPEST_GAP - self.span)
        line[2 * count + 3] = 2.0**-tie_gap
        return line * self.top

    def faint_row(self, number: int) -> Line:
        """Subnormal words; or, with the faint columns, products among FP32's subnormals."""
        if self.wide and number >= 4:
            return (
                self.scene(2 if number % 2 else 8) / self.top * 2.0 ** -(60 + number // 2 * 3 // 2)
            )
        line = self.scene(8 if number % 2 else 4)
        line[_SWEEP] = np.sign(line[_SWEEP]) * self.subnormal()
        return line if number >= 2 else self.subnormal() * (np.arange(DEPTH) == number)

    def faint_column(self, number: int) -> Line:
        if self.wide and number >= 2:
            return self.column(1, 2.0**-number) / self.top * 2.0 ** -(77 if number % 4 else 70)
        return self.column(1, self.subnormal() / self.top)

    def uniform(self) -> Line:
        return self.rng.uniform(-1, 1, DEPTH)

    def graded(self) -> Line:
        gaps = self.rng.integers(min(self.span, 16), size=DEPTH) + 1
        signs = self.rng.choice([-1, 1], DEPTH)
        return np.asarray(signs * self.rng.uniform(1, 2, DEPTH) * self.top / 2.0**gaps)

    def significand(self) -> float:
        """Of any length, so that products are ties of every rounding."""
        bits = self.rng.integers(self.word.precision)
        return float(1 + (self.rng.integers(2**bits) | 1) % 2**bits / 2**bits)

    def subnormal(self) -> float:
        return float(self.word.least_normal / 2 ** self.rng.integers(1, self.word.precision))

    def sign(self) -> int:
        return int(self.rng.choice([-1, 1]))
