"""Operands that show an engine through a result of 16 bits.

Such a result hides the low bits of the accumulator, unless the large terms cancel. So a column of
B holds only four values, each at fixed places along k, and a row of A puts x and -x at two places
of the same value. The exact sum is then zero, or a few small terms, and what the device returns is
mostly its own rounding error. Short rows show the step whatever the order along k, and long ones
show the order.
"""

from collections.abc import Iterator

import numpy as np

from sgemmcube._arithmetic import FRACTAL, WordFormat
from sgemmcube.probe._operands.fp32_output import DEPTH, SIDE, Vector

_LARGE, _SWEPT, _MEDIUM, _SMALL = range(4)
_ROLES = np.resize([_LARGE, _LARGE, _SWEPT, _LARGE, _MEDIUM, _SMALL, _SWEPT, _MEDIUM], DEPTH)
"""Which of its four values a column of B has at each place along k."""

_SPARSE_ROWS_BY_DEPTH = {4: 16, 8: 14, 16: 10, 32: 8, 64: 4}
_DENSE_DEPTHS = (4, 8, 16, 32, 32, 64, 64, 128, 256, DEPTH, DEPTH, DEPTH) * 5
_UNIT = 2.0**-7
"""Words are multiples of this, so that no result is subnormal in FP16: a device may flush those."""
_SAFE_EXPONENT = 11
"""A few terms below twice this power of two need not cancel: FP16 holds their sum."""


class NarrowDesign:
    """The rows and columns for one word format. A gap counts binades down from `top`."""

    def __init__(self, word: WordFormat, rng: np.random.Generator) -> None:
        self.word, self.rng = word, rng
        # FP8 engines keep few bits, so their errors overflow FP16 unless the terms are smaller.
        exponent = 13 if word.precision > 4 else min(word.max_exponent - 1, 8)
        self.top, self.unit = 2.0**exponent, max(_UNIT, word.least_normal)
        self.binades = int(np.log2(self.top / self.unit))
        self.safe_gap = 2 * exponent - _SAFE_EXPONENT

    def equal_row(self) -> Vector:
        return self.dense_row(DEPTH)

    def rows(self) -> Iterator[Vector]:
        yield from (self.plain_row(depth) for depth in (1, 1, 1, 2, 2, 2, 2))
        yield from (self.plain_row(DEPTH) for _ in range(12))
        yield from (self.nearly_cancelling_row() for _ in range(7))
        yield from (self.subnormal_row(place) for place in (0, 1, 3))
        for depth, count in _SPARSE_ROWS_BY_DEPTH.items():
            yield from (self.sparse_row(depth) for _ in range(count))
        yield from map(self.dense_row, _DENSE_DEPTHS)
        yield from map(self.dense_row, range(3 * FRACTAL, DEPTH, FRACTAL))
        yield from (
            self.large_accumulator(2**doublings) for doublings in range(4, 9) for _ in range(2)
        )

    def columns(self) -> Iterator[Vector]:
        for number in range(SIDE):
            gaps = [0, number % (self.binades + 1), self.rng.integers(6), self.binades // 2]
            values = self.draw(np.array(gaps))
            if number % 3 == 0:  # powers of two make sums that are exactly ties
                values = 2.0 ** np.floor(np.log2(np.abs(values)))
            yield values[_ROLES]

    def plain_row(self, depth: int) -> Vector:
        """Terms that do not cancel, by which a stale or transposed result is recognised."""
        gap = min(self.safe_gap + 3 * (depth > 2), self.binades)
        return np.where(np.arange(DEPTH) < depth, self.draw(np.full(DEPTH, gap)), 0)

    def nearly_cancelling_row(self) -> Vector:
        """Two terms whose difference shows the last bits of each."""
        row = np.zeros(DEPTH)
        gap = max(self.safe_gap + 1 - self.word.precision, 0)
        row[0] = self.draw(np.array(gap))
        row[1] = np.sign(row[0]) * self.top * 2.0 ** (1 - gap - self.word.precision) - row[0]
        return row

    def subnormal_row(self, place: int) -> Vector:
        return np.where(np.arange(DEPTH) == place, self.word.least_normal / 2, 0)

    def sparse_row(self, depth: int) -> Vector:
        """One or two pairs that cancel, and a few small terms that do not."""
        rng, row = self.rng, np.zeros(DEPTH)
        for role, gap in ((_LARGE, 0), (_MEDIUM, rng.integers(self.binades))):
            places = rng.permutation(np.flatnonzero(_ROLES[:depth] == role))[:2]
            if places.size and (role == _LARGE or rng.random() < 0.5):
                row[places] = self.draw(np.array(gap)) * np.array([1, -1])
        free = np.flatnonzero(row[:depth] == 0)
        swept = rng.choice(free[_ROLES[free] == _SWEPT])
        places = np.append(swept, rng.permutation(free)[: rng.integers(3)])
        row[places] = self.draw(rng.integers(self.safe_gap, self.binades + 1, len(places)))
        return row

    def dense_row(self, depth: int) -> Vector:
        """Pairs that cancel, at shuffled places."""
        row, spread = np.zeros(DEPTH), self.rng.integers(8, 14)
        for role in range(4):
            places = self.rng.permutation(np.flatnonzero(_ROLES[:depth] == role))
            pairs = places.size // 2
            values = self.draw(self.rng.integers(spread, size=pairs))
            row[places[:pairs]], row[places[pairs : 2 * pairs]] = values, -values
        return row

    def large_accumulator(self, depth: int) -> Vector:
        """Terms that rise to a large sum, small terms on top of it, and then the way back."""
        row = np.zeros(DEPTH)
        places = np.flatnonzero(_ROLES[: 2 * depth] == _LARGE)
        values = np.abs(self.draw(np.zeros(places.size // 2)))
        row[places] = np.concatenate([values, -values]) / 4
        row[depth - 2] = self.draw(np.array(self.binades))
        return row

    def draw(self, gaps: np.ndarray) -> Vector:
        """Draw words of either sign, each so many binades below `top`."""
        sizes = self.top * 2.0**-gaps
        ulps = np.maximum(sizes * 2.0 ** (1 - self.word.precision), self.unit)
        words = np.floor(sizes * self.rng.uniform(1, 2, gaps.shape) / ulps) * ulps
        return np.asarray(words * self.rng.choice([-1, 1], gaps.shape))
