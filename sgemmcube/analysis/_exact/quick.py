"""A product of FP32 numbers to about FP64's last bit, in the time of two FP64 products.

Each row of A is rounded to a fine grid, which holds nearly all of its entries whole, and each
column of B to a coarse one. With A = A1 + A2 and B = B1 + B2,

    AB = A1 B1 + (A1 B2 + A2 B).

The grids are such that A1 B1 is exact. The correction in brackets rounds, but it is some thousand
times smaller, and its second product is sparse. The Cauchy-Schwarz inequality bounds every sum
from the norms of its factors.
"""

import math

import numpy as np

from sgemmcube._arithmetic import pieces
from sgemmcube.analysis._arrays import Doubles, Mask, Reals

from .error_free import PRECISION, leading_bits, on_grid

_MARGIN = 2.0**-11
"""An entry's allowed error, as a share of its distance from the nearest number of 24 bits."""

_PANEL = 32
"""Rows to a pass: few enough to stay in cache, and to meet few columns of A2."""

_DEPTH = 1024
"""A chunk of k. Chunks keep the FP64 copies small, and the correction's chain of sums short."""


def quick_product(a: Reals, b: Reals, c: Doubles) -> Mask:
    """Write AB to `c`, and return the entries that may miss the margin: all, given inf or NaN."""
    k = len(b)
    doubtful = np.ones(c.shape, bool)
    a_norms, b_norms = np.sqrt(_squares(a)), np.sqrt(_squares(b.T))
    if not (0 < k < 2**20 and np.isfinite(a_norms.sum() + b_norms.sum())):
        return doubtful
    correction, a2_norms, b2_norms = _both_parts(a, b, c, a_norms, b_norms)

    count = pieces(k, _DEPTH)
    roundings = min(k, _DEPTH) + 2 * count  # of a term, in its product and in the correction's sum
    gamma = 1.01 * 2.0**-PRECISION * roundings  # with room for the roundings of the bound itself
    of_rows = np.column_stack([a_norms, a2_norms]) * (gamma / _MARGIN)
    of_columns = np.stack([b2_norms, b_norms])
    for rows in _panels(len(a)):
        c[rows] += correction[rows]
        distances = np.abs(c[rows] - leading_bits(c[rows], 24))
        np.greater(of_rows[rows] @ of_columns, distances, out=doubtful[rows])
    return doubtful


def _both_parts(
    a: Reals, b: Reals, c: Doubles, a_norms: Doubles, b_norms: Doubles
) -> tuple[Doubles, Doubles, Doubles]:
    """Write A1 B1 to `c`. Return the correction, and the norms of A2's rows and of B2's columns."""
    k = len(b)
    # An entry is about 1/sqrt(k) of its row's norm, so this leaves it 7 bits or more beyond its 24.
    a_bits = max(30 + k.bit_length() // 2, 36)
    correction = np.empty(c.shape)
    a2_squares, b2_squares = np.zeros_like(a_norms), np.zeros_like(b_norms)
    for first in range(0, k, _DEPTH):
        x, y = a[:, first : first + _DEPTH], b[first : first + _DEPTH]
        a1 = _within_bits(x, a_norms[:, np.newaxis], a_bits, k)
        b1 = _within_bits(y, b_norms, PRECISION - a_bits, k)
        _add_product(a1, b1, c, is_first=not first)
        b2 = np.subtract(y, b1, out=b1)
        b2_squares += _squares(b2.T)
        _add_product(a1, b2, correction, is_first=not first)
        for rows in _panels(len(a)):
            inner = np.flatnonzero((x[rows] != a1[rows]).any(axis=0))
            a2 = x[rows, inner] - a1[rows, inner]
            a2_squares[rows] += _squares(a2)
            correction[rows] += a2 @ y[inner].astype(np.float64)
        del a1, b1, b2  # so that the next chunk takes their memory
    return correction, np.sqrt(a2_squares), np.sqrt(b2_squares)


def _add_product(x: Doubles, y: Doubles, total: Doubles, *, is_first: bool) -> None:
    if is_first:
        np.matmul(x, y, out=total)
    else:
        total += x @ y


def _panels(count: int) -> list[slice]:
    return [slice(first, first + _PANEL) for first in range(0, count, _PANEL)]


def _within_bits(x: Reals, norms: Doubles, bits: int, k: int) -> Doubles:
    """Round chunks of rows or columns, of length `k`, so their norms are at most 2**bits units."""
    # Rounding adds up to sqrt(k)/2 units to a norm. The rest allows for the norm's own error.
    return on_grid(x, norms / (1 - math.sqrt(k) * 2.0**-bits - 2.0**-30), bits)


def _squares(x: Reals) -> Doubles:
    return np.asarray(np.einsum("ij,ij->i", x, x, dtype=np.float64))
