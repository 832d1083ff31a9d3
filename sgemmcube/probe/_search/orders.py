"""The orders in which a library may take k through the engine."""

import functools
import itertools
import operator
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from sgemmcube._arithmetic import pieces, round_up

_SPLIT_PARTS = range(2, 17)
_SPLIT_TILES = (8, 16, 32, 64, 128)
_SLICE_CHUNKS = range(16, 129, 16)

Indices = NDArray[np.intp]
T = TypeVar("T")


class Order(NamedTuple):
    """How k is partitioned among accumulators that start from zero, and how they are added.

    With no field set, k goes through one accumulator. With `chunk` alone, that accumulator is
    drained, which is the same as split-K whose parts are added in order.
    """

    chunk: int | None = None
    slices: int | None = None
    """Sliced-K: so many accumulators take the chunks in turn."""
    in_pairs: bool = False
    """Whether neighbouring accumulators are added in pairs, and not one after another."""
    places: tuple[int, ...] = ()
    """The values of k at which a new accumulator starts, if they are unevenly spaced."""

    @property
    def is_within_mma(self) -> bool:
        """Whether one call of `mma`, with `drain=chunk`, takes this order."""
        return not (self.slices or self.in_pairs or self.places)

    def parts(self, k: int) -> Sequence[slice | Indices]:
        """Return the values of k that each accumulator takes."""
        if self.slices and self.chunk:
            turns = np.arange(k) // self.chunk % self.slices
            return [np.flatnonzero(turns == turn) for turn in range(self.slices)]
        starts = (0, *self.places) if self.places else range(0, k, self.chunk or k)
        return [slice(*ends) for ends in itertools.pairwise((*starts, k))]

    def add_up(self, sums: list[T], add: Callable[[T, T], T] = operator.add) -> T:
        """Add the accumulators. In pairs, an unpaired last one waits for the next round."""
        while self.in_pairs and len(sums) > 2:
            sums = [functools.reduce(add, sums[i : i + 2]) for i in range(0, len(sums), 2)]
        return functools.reduce(add, sums)

    def describe(self, k: int) -> str:
        """Describe the order in words, for sums of length k."""
        added = "added in pairs" if self.in_pairs else "added in order"
        if self.places:
            return f"drained at uneven intervals, at k = {', '.join(map(str, self.places))}"
        if self.chunk is None:
            return "one run over all of k"
        if self.slices:
            turns = f"sliced-K: {self.slices} accumulators take turns every {self.chunk} products"
            return f"{turns}, and are {added}" if self.slices > 2 else turns
        split = f"in {pieces(k, self.chunk)} parts of {self.chunk}, {added}"
        if self.in_pairs:
            return f"split-K {split}"
        drained = f"drained every {self.chunk} products"
        if self.chunk in split_lengths(k):
            return f"{drained}, or split-K {split}: at this k they are the same"
        return drained


ONE_RUN = Order()


def split_lengths(k: int) -> list[int]:
    """Return the lengths that the parts of a split k can have, the longest first."""
    lengths = {round_up(pieces(k, n), tile) for n in _SPLIT_PARTS for tile in _SPLIT_TILES}
    return sorted((length for length in lengths if length < k), reverse=True)


def drains(k: int) -> list[int]:
    """Return the drain intervals that are tried on sums of length k, in rising order."""
    return sorted({*range(8, min(k, 1024), 8), *range(1024, min(k, 8192), 128), *split_lengths(k)})


def beyond_mma(k: int) -> list[Order]:
    """Return the split and sliced orders, without those that at this k are the same as a drain."""
    split = [Order(n, in_pairs=True) for n in split_lengths(k) if pieces(k, n) > 3]
    sliced = [
        Order(chunk, slices, in_pairs)
        for chunk in _SLICE_CHUNKS
        for slices, in_pairs in ((2, False), (4, False), (4, True))
        if k > chunk * slices
    ]
    return split + sliced


def usual_orders(k: int) -> list[Order]:
    """Return the orders that libraries are known to take, other than one run over all of k."""
    powers = [n for n in drains(k) if n.bit_count() == 1]
    return [*map(Order, dict.fromkeys([*powers[::-1], *split_lengths(k)])), *beyond_mma(k)]
