"""The orders in which a library may take k through the engine."""

import functools
import itertools
import operator
from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from sgemmcube._arithmetic import FRACTAL, pieces, round_up

_SPLIT_PARTS = range(2, 17)
_SPLIT_TILES = (8, 16, 32, 64, 128)
_CUBLAS_PARTS, _CUBLAS_TILES = range(2, 65), (4,)
_TURNS = range(16, 129, 16)

Indices = NDArray[np.intp]
Reduction = Literal["in order", "in pairs", "by halves"]
"""How accumulators are added: one after another, neighbours first, or one half to the other."""

T = TypeVar("T")


def reduce(sums: list[T], how: Reduction, add: Callable[[T, T], T] = operator.add) -> T:
    """Add accumulators. In pairs, an unpaired last one waits for the next round."""
    while how != "in order" and len(sums) > 2:
        if how == "in pairs":
            sums = [functools.reduce(add, sums[i : i + 2]) for i in range(0, len(sums), 2)]
        else:
            sums = list(map(add, sums[: len(sums) // 2], sums[len(sums) // 2 :]))
    return functools.reduce(add, sums)


class Slices(NamedTuple):
    """Sliced-K: several accumulators take turns along one part of k, as a vector's lanes do."""

    accumulators: int
    turn: int
    reduction: Reduction = "in order"
    unrolling: int = 1
    """The products after the last whole multiple of this all go to the first accumulator."""

    def divide(self, part: Indices) -> list[Indices]:
        """Return the values of k that each accumulator takes."""
        owners = np.arange(part.size) // self.turn % self.accumulators
        owners[part.size // self.unrolling * self.unrolling :] = 0
        return [part[owners == owner] for owner in range(self.accumulators)]

    def describe(self) -> str:
        """Describe the slices in words."""
        turn = f"every {self.turn} products" if self.turn > 1 else "at every product"
        text = f"sliced-K: {self.accumulators} accumulators take turns {turn}"
        if self.unrolling > 1:
            text += f", up to the last multiple of {self.unrolling}"
        return f"{text}, and are added {self.reduction}" if self.accumulators > 2 else text


class Order(NamedTuple):
    """How k is partitioned among accumulators that start from zero, and how they are added.

    With no field set, k goes through one accumulator. With `chunk` or `places`, it is cut into
    contiguous parts. If those are added in order, that is the same as draining one accumulator.
    """

    chunk: int | None = None
    places: tuple[int, ...] = ()
    """The values of k at which a new part starts, if they are unevenly spaced."""
    reduction: Reduction = "in order"
    slices: Slices | None = None
    """How each part is divided further."""
    tile: int | None = None
    """If set, each part starts with its partial tile of this length, as in CUTLASS. No step then
    takes products from both that tile and the next."""

    @classmethod
    def of_lengths(cls, lengths: Sequence[int]) -> "Order":
        """Return the order that drains after each of these lengths."""
        *whole, last = lengths
        if not whole:
            return cls()
        if len(set(whole)) == 1 and last <= whole[0]:
            return cls(whole[0])
        return cls(places=tuple(itertools.accumulate(whole)))

    @property
    def only_drains(self) -> bool:
        """Whether one call of `mma` can take this order."""
        return self.reduction == "in order" and not (self.slices or self.tile)

    @property
    def is_even_drain(self) -> bool:
        """Whether `chunk` alone describes this order, as `mma`'s `drain`."""
        return self.only_drains and not self.places

    def drain(self, k: int) -> int | list[int] | None:
        """Return the contiguous parts as `mma`'s `drain` takes them."""
        return np.diff([0, *self.places, k]).tolist() if self.places else self.chunk

    def parts(self, k: int) -> Sequence[slice | Indices]:
        """Return the values of k that each accumulator takes."""
        starts = (0, *self.places) if self.places else range(0, k, self.chunk or k)
        ends = list(itertools.pairwise((*starts, k)))
        if self.slices:
            return [x for pair in ends for x in self.slices.divide(np.arange(*pair))]
        return [slice(*pair) for pair in ends]

    def add_up(self, sums: list[T], start: T | None = None) -> T:
        """Add the accumulators of `parts` to each other, and to `start`."""
        if self.slices:
            n, _, how, _ = self.slices
            sums = [reduce(sums[first : first + n], how) for first in range(0, len(sums), n)]
        if self.reduction != "in order":
            sums = [reduce(sums, self.reduction)]
        return reduce(sums if start is None else [start, *sums], "in order")

    def describe(self, k: int) -> str:
        """Describe the order in words, for sums of length k."""
        if self.tile:
            parts = f"split-K in parts of {self.chunk}, each" if self.chunk else "one run,"
            return f"{parts} with its partial tile of {self.tile} first"
        if self.slices:
            if (outer := self._replace(slices=None)) == ONE_RUN:
                return self.slices.describe()
            return f"{outer.describe(k)}; within each part, {self.slices.describe()}"
        if self.places:
            places = (
                [*self.places[:2], "...", *self.places[-3:]] if self.places[6:] else self.places
            )
            return f"drained at uneven intervals, at k = {', '.join(map(str, places))}"
        if self.chunk is None:
            return "one run over all of k"
        split = f"split-K in {pieces(k, self.chunk)} parts of {self.chunk}, added {self.reduction}"
        drained = f"drained every {self.chunk} products"
        if self.reduction != "in order":
            return split
        if self.chunk in (*split_lengths(k), *cublas_lengths(k)):
            return f"{drained}, or {split}: at this k they are the same"
        return drained


ONE_RUN = Order()


class Region(NamedTuple):
    """The entries of an m x n result that take another order than the rest."""

    order: Order
    shape: tuple[int, ...]
    blocks: tuple[tuple[tuple[int, ...], tuple[int, ...]], ...]
    """Pairs of rows and columns. Each pair stands for all the entries where those meet."""

    @property
    def size(self) -> int:
        """The number of entries, in each matrix of a stack."""
        return sum(len(rows) * len(columns) for rows, columns in self.blocks)


def split_lengths(
    k: int, parts: Sequence[int] = _SPLIT_PARTS, tiles: Sequence[int] = _SPLIT_TILES
) -> list[int]:
    """Return the lengths that the parts of a split k can have, the longest first."""
    lengths = {round_up(pieces(k, n), tile) for n in parts for tile in tiles}
    return sorted((length for length in lengths if length < k), reverse=True)


def cublas_lengths(k: int) -> list[int]:
    """Return the lengths in cuBLAS's finer splits of k."""
    return split_lengths(k, _CUBLAS_PARTS, _CUBLAS_TILES)


def cublas_orders(k: int) -> list[Order]:
    """Return those splits, and one run, also with the partial tile first where that can matter."""
    orders: dict[object, Order] = {}
    for chunk, tile in itertools.product([None, *cublas_lengths(k)], (None, 16, 32, 64)):
        lengths = (chunk, k % chunk) if chunk else (k,)
        cuts = [n % tile if tile and n > tile and n % FRACTAL else 0 for n in lengths]
        orders.setdefault((chunk, *cuts), Order(chunk, tile=tile))
    return list(orders.values())


def drains(k: int) -> list[int]:
    """Return the drain intervals that are tried on sums of length k, in rising order."""
    return sorted({*range(8, min(k, 1024), 8), *range(1024, min(k, 8192), 128), *split_lengths(k)})


def slicings(k: int, turns: Sequence[int] = _TURNS) -> list[Slices]:
    """Return the ways in which 2 or 4 accumulators may take turns along k."""
    ways: list[tuple[int, Reduction]] = [(2, "in order"), (4, "in order"), (4, "in pairs")]
    return [Slices(n, turn, how) for turn in turns for n, how in ways if k > n * turn]


def beyond_drains(k: int) -> list[Order]:
    """Return the split and sliced orders, without those that at this k are the same as a drain."""
    split = [Order(n, reduction="in pairs") for n in split_lengths(k) if pieces(k, n) > 3]
    return split + [Order(slices=slices) for slices in slicings(k)]


def usual_orders(k: int) -> list[Order]:
    """Return the orders that libraries are known to take, other than one run over all of k."""
    powers = [n for n in drains(k) if n.bit_count() == 1]
    return [*map(Order, dict.fromkeys([*powers[::-1], *split_lengths(k)])), *beyond_drains(k)]


def all_orders(k: int) -> list[Order]:
    """Return every order that is tried with every named engine, the likeliest first."""
    return list(dict.fromkeys([ONE_RUN, *usual_orders(k), *map(Order, drains(k))]))
