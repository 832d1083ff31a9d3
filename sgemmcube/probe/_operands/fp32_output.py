"""Operands that tell the engines of the family apart through an FP32 result.

Each place along k has a role in most columns of B: *big*, a *sweep* that falls by one binade from
column to column, or a *fixed* small value. A sparse row of A then picks a few terms, such as a big
one, half its ulp and a small one; and the columns repeat that sum at every size of the small one.
Dense rows of every length show where the accumulator is drained.
"""

from collections.abc import Iterator
from functools import cache

import numpy as np
from numpy.typing import NDArray

from sgemmcube._arithmetic import (
    FP16,
    FRACTAL,
    WordFormat,
)

SIDE, DEPTH = 192, 512

Vector = NDArray[np.float64]

_BIG, _SWEEP, _FIXED = slice(0, None, 2), slice(1, None, 4), slice(3, None, 4)
_SPARSE_ROWS_BY_DEPTH = {1: 4, 2: 26, 4: 28, 8: 28, 16: 6, 32: 6, 64: 2}
_DEEPEST_GAP = 44


class FP32Design:
    """The rows and columns for one format. Exponents are counted down from `top`."""

    def __init__(self, word: WordFormat, rng: np.random.Generator) -> None:
        self.word, self.rng = word, rng
        self.top = 2.0 ** min(word.max_exponent, 20)
        self.binades = min(word.max_exponent - word.min_exponent, 40)
        self.fixed_gap = min(self.binades, 14)
        self.wide = word.min_exponent < FP16.min_exponent

    def equal_row(self) -> Vector:
        return self.uniform()

    def rows(self) -> Iterator[Vector]:
        for depth, count in _SPARSE_ROWS_BY_DEPTH.items():
            yield from (self.sparse_row(depth) for _ in range(count))
        yield from (self.near_tie(pair[0]) for pair in _near_powers(self.word.precision))
        for depth in range(2 * FRACTAL, DEPTH, FRACTAL):
            yield np.where(np.arange(DEPTH) < depth, self.graded(), 0)
        yield from (self.uniform(), self.uniform(), self.graded(), self.graded())
        yield from (
            self.large_accumulator(2**doublings) for doublings in range(3, 8) for _ in range(2)
        )
        yield from (self.underflowing_row(number) for number in range(20))

    def columns(self) -> Iterator[Vector]:
        for number in range(124):
            plain, gap = number <= self.binades, number % (self.binades + 1)
            big = 1 if plain or self.rng.random() < 0.2 else self.significand()
            yield self.column(big, (1 if plain else self.significand()) * 2.0**-gap)
        for _, factor in _near_powers(self.word.precision):
            yield self.column(1, factor * 2.0**-self.fixed_gap)
        yield from (draw() for draw in (self.uniform, self.graded) for _ in range(10))
        yield from (self.underflowing_column(number) for number in range(32))

    def column(self, big: float, sweep: float) -> Vector:
        vector = np.empty(DEPTH)
        vector[_BIG], vector[_SWEEP], vector[_FIXED] = big, sweep, 2.0**-self.fixed_gap
        return vector * self.top

    def sparse_row(self, depth: int) -> Vector:
        """A big term, perhaps cancelled; perhaps a tie of some rounding; and swept small terms."""
        rng, vector = self.rng, np.zeros(DEPTH)
        big, sweep, fixed = (
            rng.permutation(np.arange(depth)[role]).tolist() for role in (_BIG, _SWEEP, _FIXED)
        )
        vector[big.pop()] = size = self.sign() * self.significand()
        if big and rng.random() < 0.35:
            vector[big.pop()] = -size
        elif fixed and rng.random() < 0.8:
            gap = 24 if rng.random() < 0.4 else rng.integers(2, 24)
            if gap >= self.fixed_gap:
                vector[fixed.pop()] = self.sign() * 2.0 ** (self.fixed_gap - gap)
            elif big:
                vector[big.pop()] = self.sign() * 2.0**-gap
        for place in sweep[: rng.choice([1, 1, 2])]:
            gap = min(self.binades, _DEEPEST_GAP - self.binades) * (rng.random() < 0.6)
            vector[place] = self.sign() * self.significand() * 2.0**-gap
        return vector * self.top

    def near_tie(self, factor: float) -> Vector:
        """A row whose sum, with the matching column, is 1 and a little over half an ulp of 1."""
        vector = np.zeros(DEPTH)
        vector[:2] = 1, factor * 2.0 ** (self.fixed_gap - 25)
        return vector * self.top

    def large_accumulator(self, count: int) -> Vector:
        """A row that builds an accumulator above any product: FP8 needs one to show low bits."""
        vector, tie_gap = np.zeros(DEPTH), 24 - self.fixed_gap - (count.bit_length() - 1)
        vector[: 2 * count : 2] = 1
        vector[2 * count + 1] = self.sign() * 2.0 ** -min(self.binades, _DEEPEST_GAP - self.binades)
        vector[2 * count + 3] = 2.0**-tie_gap
        return vector * self.top

    def underflowing_row(self, number: int) -> Vector:
        """A row with subnormal words, or whose products with such columns are subnormal in FP32."""
        if self.wide and number >= 4:
            return (
                self.sparse_row(2 if number % 2 else 8)
                / self.top
                * 2.0 ** -(60 + number // 2 * 3 // 2)
            )
        vector = self.sparse_row(8 if number % 2 else 4)
        vector[_SWEEP] = np.sign(vector[_SWEEP]) * self.subnormal()
        return vector if number >= 2 else self.subnormal() * (np.arange(DEPTH) == number)

    def underflowing_column(self, number: int) -> Vector:
        if self.wide and number >= 2:
            return self.column(1, 2.0**-number) / self.top * 2.0 ** -(77 if number % 4 else 70)
        return self.column(1, self.subnormal() / self.top)

    def uniform(self) -> Vector:
        return self.rng.uniform(-1, 1, DEPTH)

    def graded(self) -> Vector:
        gaps = self.rng.integers(min(self.binades, 16), size=DEPTH) + 1
        signs = self.rng.choice([-1, 1], DEPTH)
        return np.asarray(signs * self.rng.uniform(1, 2, DEPTH) * self.top / 2.0**gaps)

    def significand(self) -> float:
        """Draw a significand of any length, so that some products are ties of any rounding."""
        bits = self.rng.integers(self.word.precision)
        return float(1 + (self.rng.integers(2**bits) | 1) % 2**bits / 2**bits)

    def subnormal(self) -> float:
        return float(self.word.least_normal / 2 ** self.rng.integers(1, self.word.precision))

    def sign(self) -> int:
        return int(self.rng.choice([-1, 1]))


@cache
def _near_powers(precision: int) -> list[tuple[float, float]]:
    """Return pairs of significands whose products exceed 2 by ever less, down to 2**-16 of it."""
    significands = np.arange(1, 2, 2.0 ** (1 - min(precision, FP16.precision)))
    surplus = np.multiply.outer(significands, significands) / 2 - 1
    pairs = []
    for bits in range(1, 17):
        nearest = np.where(surplus >= 2.0**-bits, surplus, np.inf).argmin()
        pairs.append(tuple(significands[list(np.unravel_index(nearest, surplus.shape))]))
    return pairs
