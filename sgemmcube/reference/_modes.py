"""Block products, and the orders in which the modes add them."""

import functools
from collections.abc import Iterable

import numpy as np

from sgemmcube._arithmetic import Arithmetic
from sgemmcube.ascend import Blocking

from ._arrays import Array, zeros
from ._engines import steps
from ._splitting import words_of


def product(a: Array, b: Array, arithmetic: Arithmetic, blocking: Blocking) -> Array:
    a_words, b_words = map(words_of, (a, b), arithmetic.splittings)
    weights = [np.float32(weight) for weight in arithmetic.weights]
    zero, word = zeros(a, b), arithmetic.scheme.word_format

    def total(terms: Iterable[Array]) -> Array:
        return functools.reduce(np.add, terms, zero)

    def block_products(first: int) -> list[Array]:
        k = slice(first, first + blocking.bk)
        return [
            steps(zero, a_words[i][..., k], b_words[j][..., k, :], arithmetic.engine, word)
            for i, j in arithmetic.scheme.products
        ]

    def scaled(terms: Iterable[Array]) -> list[Array]:
        return [term * weight for term, weight in zip(terms, weights, strict=False)]

    blocks = [block_products(first) for first in range(0, a.shape[-1], blocking.bk)]
    if arithmetic.mode == "elementwise":
        return total(term for block in blocks for term in scaled(block))
    if arithmetic.mode == "reordered":
        return total(total(corrections) + high for high, *corrections in map(scaled, blocks))
    size = blocking.n_fused or max(len(blocks), 1)
    groups = range(0, len(blocks), size)
    streams = zip(*blocks, strict=True)
    return total(scaled(total(total(stream[g : g + size]) for g in groups) for stream in streams))
