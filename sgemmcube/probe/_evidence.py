"""The measured products, and the testing of guesses on them."""

import math
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sgemmcube import Engine, mma
from sgemmcube._arithmetic import EngineName, WordFormatName, find_format, product_shape
from sgemmcube._core.operands import FP32Array, Operands, as_fp32
from sgemmcube._core.rounding import as_words
from sgemmcube.probe._survey import Indices, Mask, Survey, take_survey

_MOST_COUNTEREXAMPLES = 12
_MOST_ON_A_DIAGONAL = 128


class Guess(NamedTuple):
    """The arguments of `mma` that might give a device's bits."""

    engine: Engine | EngineName
    drain: int | None = None


class Products(NamedTuple):
    """Stacks of matrices, with d = a @ b + c as measured."""

    a: FP32Array
    b: FP32Array
    c: FP32Array | None
    d: FP32Array
    word_format: WordFormatName

    def predict(self, guess: Guess) -> FP32Array:
        """Return what the guess makes of d."""
        (a, b, c, d, word_format), (engine, drain) = self, guess
        run = partial(mma, engine=engine, word_format=word_format, drain=drain)
        if a.shape[:-1] == b.mT.shape[:-1] == (d.size, 1) and d.size <= _MOST_ON_A_DIAGONAL:
            # A dot alone costs a whole tile, so a few are cheaper as the diagonal of one product.
            square = run(a[:, 0], b[..., 0].T, c if c is None else c[:, 0])
            return square.diagonal().reshape(d.shape)
        return run(a, b, c)

    def misses(self, guess: Guess) -> Indices:
        """Return the flat indices of the entries that the guess gets wrong."""
        return np.flatnonzero(~same(self.predict(guess), self.d))

    def share(self, guess: Guess) -> float:
        """Return the share of the entries that the guess gets right."""
        return float(same(self.predict(guess), self.d).mean())

    def dots(self, entries: Indices) -> "Products":
        """Return some entries as a stack of 1 x 1 products."""
        *item, rows, columns = np.unravel_index(entries, self.d.shape)
        a, b = (np.broadcast_to(x, self.d.shape[:-2] + x.shape[-2:]) for x in (self.a, self.b.mT))
        return Products(
            a[*item, rows][:, np.newaxis],
            b[*item, columns][..., np.newaxis],
            None if self.c is None else self.c[*item, rows, columns].reshape(-1, 1, 1),
            self.d[*item, rows, columns].reshape(-1, 1, 1),
            self.word_format,
        )


def same(x: NDArray[Any], y: NDArray[Any]) -> Mask:
    """Mark the entries that are equal. NaN equals NaN, and the sign of a zero does not count."""
    return np.asarray((x == y) | (np.isnan(x) & np.isnan(y)))


class Checker:
    """Tests guesses on some products: first on the few entries that have refuted others."""

    def __init__(self, products: Products) -> None:
        self.products = products
        self.counterexamples: list[int] = []
        self.first: Products | None = None
        self.full_tests = 0

    def is_refuted(self, guess: Guess) -> bool:
        """Say whether an entry that refuted another guess refutes this guess too."""
        return self.first is not None and self.first.misses(guess).size > 0

    def passes(self, guess: Guess) -> bool:
        """Say whether the guess gives every entry."""
        if self.is_refuted(guess):
            return False
        self.full_tests += 1
        misses = self.products.misses(guess)
        if misses.size:
            self.counterexamples = [*self.counterexamples, misses[misses.size // 2]][
                -_MOST_COUNTEREXAMPLES:
            ]
            self.first = self.products.dots(np.array(self.counterexamples))
        return not misses.size


class Evidence:
    """The measured products, with what is worked out once for all guesses."""

    def __init__(self, products: Products) -> None:
        self.products, self.checker = products, Checker(products)
        self.word = find_format(products.word_format)
        self.k = products.a.shape[-1]

    @classmethod
    def read(
        cls,
        a: ArrayLike,
        b: ArrayLike,
        d: ArrayLike,
        c: ArrayLike | None,
        word_format: WordFormatName,
    ) -> "Evidence":
        """Check the caller's arrays against each other."""
        word = find_format(word_format)
        operands = Operands.pair(as_words("a", a, word), as_words("b", b, word))
        if not (math.prod(operands.shape) and operands.a.size):
            raise ValueError("the product is empty, so it shows nothing of an engine")
        shape = product_shape(operands.a.shape, operands.b.shape)
        answer = _shaped("d", as_fp32("d", d, refuse_overflow=True), operands.shape).reshape(shape)
        start = None if c is None else as_fp32("c", c, refuse_overflow=True)
        if start is not None:
            start = _shaped("c", start, operands.shape, may_broadcast=True).reshape(shape)
        return cls(Products(operands.a, operands.b, start, answer, word_format))

    @cached_property
    def survey(self) -> Survey:
        """What each of a sample of the entries can show of an engine."""
        a, b, c, d, _ = self.products
        return take_survey(a, b, c, d.shape, self.word)

    def sample(self, among: Mask, count: int) -> Products:
        """Return up to `count` of the surveyed entries that are marked."""
        return self.products.dots(self.survey.entries[among][:count])


def _shaped(
    name: str, x: FP32Array, shape: tuple[int, ...], may_broadcast: bool = False
) -> FP32Array:
    """Give `x` the product's shape. Axes of length 1 may be missing, as in a list of dots."""
    if may_broadcast and x.ndim <= len(shape):
        sizes = zip(x.shape[::-1], shape[::-1], strict=False)
        if all(own in (1, wanted) for own, wanted in sizes):
            return np.broadcast_to(x, shape)
    if x.squeeze().shape == tuple(size for size in shape if size != 1):
        return x.reshape(shape)
    hint = "; is it transposed?" if x.ndim > 1 and x.mT.shape == shape else ""
    raise ValueError(f"{name} has shape {x.shape}, but the product has shape {shape}{hint}")
