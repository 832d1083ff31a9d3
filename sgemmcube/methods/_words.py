"""`mma` on the words of two operands, where "ij" means word i of A times word j of B.

`words.mma("10 01", chunk=16)` takes 16 of k from product 10, the same 16 from product 01, and so
on, all through one accumulator. With the words interleaved along k, that is a single `mma`.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from sgemmcube._arithmetic import (
    EngineLike,
    WordFormatName,
    find_engine,
    find_format,
    pieces,
    round_up,
)
from sgemmcube._core.mma import mma_unchecked
from sgemmcube._core.operands import FP32Array


@dataclass(frozen=True)
class Words:
    """The words of A and of B, high word first, and the engine that multiplies them."""

    a: list[FP32Array]
    b: list[FP32Array]
    word_format: WordFormatName
    engine: EngineLike

    def mma(
        self,
        products: str,
        c: FP32Array | None = None,
        *,
        chunk: int | None = None,
        drain: int | None = None,
    ) -> FP32Array:
        """Accumulate `products` in the engine, starting from `c`, and drain every `drain` of k.

        The products take turns, each for a `chunk` of k. With None, each runs over all of k.
        """
        of_a = [self.a[int(ij[0])] for ij in products.split()]
        of_b = [self.b[int(ij[1])] for ij in products.split()]
        a, b = of_a[0], of_b[0]
        if len(of_a) > 1:
            chunk = max(1, min(chunk or self.k, self.k))
            # No step of the engine may take words of two products.
            step = find_engine(self.engine, find_format(self.word_format)).length
            padded = round_up(chunk, step)
            a, b = _interleave(of_a, -1, chunk, padded), _interleave(of_b, -2, chunk, padded)
            drain = drain and pieces(drain, chunk) * padded * len(of_a)
        return mma_unchecked(a, b, c, self.engine, self.word_format, drain)

    def between(self, start: int, stop: int | None = None) -> "Words":
        """Return the words of a range of k."""
        a, b = [x[..., start:stop] for x in self.a], [x[..., start:stop, :] for x in self.b]
        return replace(self, a=a, b=b)

    def sum_over(self, chunk: int, product: Callable[["Words"], FP32Array]) -> FP32Array:
        """Add up `product` of each chunk of k, in rising order."""
        total = self.between(0, 0).mma("00")
        # Several chunks make one stack, whose results take no more memory than the operands.
        together = max(1, (self.a[0].size + self.b[0].size) // max(1, total.size))
        for stack in self._stacks(chunk, together):
            for part in np.moveaxis(product(stack), -3, 0):
                total += part
        return total

    @property
    def k(self) -> int:
        return int(self.a[0].shape[-1])

    def _stacks(self, chunk: int, most: int) -> Iterator["Words"]:
        """Yield the chunks of k, at most `most` at a time, along a new axis of the stack."""
        start = 0
        while left := self.k - start:
            shape = (min(most, left // chunk), chunk) if left >= chunk else (1, left)
            part = self.between(start, start := start + math.prod(shape))
            a = [x.reshape(*x.shape[:-1], *shape).swapaxes(-2, -3) for x in part.a]
            b = [x.reshape(*x.shape[:-2], *shape, x.shape[-1]) for x in part.b]
            yield replace(self, a=a, b=b)


def _interleave(words: list[FP32Array], k_axis: int, chunk: int, padded: int) -> FP32Array:
    """Lay a chunk of each word after another along k, each padded with zeros."""
    if words[0].strides[-2] < words[0].strides[-1]:
        # Keep a transposed layout: the kernel reads it as it is, and NumPy is slow to change it.
        return _interleave([x.mT for x in words], -3 - k_axis, chunk, padded).mT
    shape = list(words[0].shape)
    outer, k, inner = math.prod(shape[:k_axis]), shape[k_axis], math.prod(shape[k_axis:][1:])
    whole, rest = divmod(k, chunk)
    chain = np.zeros((outer, pieces(k, chunk), len(words), padded, inner), np.float32)
    for turn, word in enumerate(words):
        x = word.reshape(outer, k, inner)
        chain[:, :whole, turn, :chunk] = x[:, : k - rest].reshape(outer, whole, chunk, inner)
        chain[:, whole:, turn, :rest] = x[:, np.newaxis, k - rest :]
    shape[k_axis] = math.prod(chain.shape[1:-1])
    return chain.reshape(shape)
