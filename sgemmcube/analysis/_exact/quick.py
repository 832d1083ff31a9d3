"""A product of FP32 numbers to about FP64's last bit, in the time of two FP64 products.

Each row of A is rounded to a fine grid, which holds nearly all of its entries whole, and each
column of B to a coarse one. With A = A1 + A2 and B = B1 + B2,

    AB = A1 B1 + (A1 B2 + A2 B).

The grids are such that A1 B1 is exact. The bracket rounds, but it is some thousand times smaller,
and its second product is sparse. Cauchy and Schwarz bound every sum from the norms of its factors.
"""

import math

import numpy as np

from sgemmcube._arithmetic import pieces
from sgemmcube.analysis._arrays import Doubles, Mask

from .error_free import PRECISION, leading_bits, on_grid

_MARGIN = 2.0**-11
"""How far off an entry may be, beside its distance from the nearest number of 24 bits."""

_PANEL = 16
"""Rows to a pass: few enough to stay in cache, and to meet few columns of A2."""

_DEPTH = 1024
"""The bracket is summed in pieces of k, which shortens the chain of roundings to be allowed for."""


def quick_product(a: Doubles, b: Doubles, c: Doubles) -> Mask:
    """Write AB to `c`, and return the entries that may miss the margin: all, given inf or NaN."""
    k = len(b)
    doubtful = np.ones(c.shape, bool)
    a_norms, b_norms = _norms(a), _norms(b.T)
    if not (0 < k < 2**20 and np.isfinite(a_norms.sum() + b_norms.sum())):
        return doubtful
    # An entry is about 1/sqrt(k) of its row's norm, so this leaves it some 7 bits beyond its 24.
    a_bits = 30 + k.bit_length() // 2
    a1 = _within_bits(a, a_norms[:, np.newaxis], a_bits, k)
    b1 = _within_bits(b, b_norms, PRECISION - a_bits, k)
    np.matmul(a1, b1, out=c)
    b2 = np.subtract(b, b1, out=b1)
    bracket = a1[:, :_DEPTH] @ b2[:_DEPTH]
    for first in range(_DEPTH, k, _DEPTH):
        bracket += a1[:, first : first + _DEPTH] @ b2[first : first + _DEPTH]

    roundings = np.array([min(k, _DEPTH), k]) + pieces(k, _DEPTH)  # in A1 B2, and in A2 B
    gammas = 1.01 * 2.0**-PRECISION * roundings  # with room for the roundings of the bound itself
    column_errors = gammas[:, np.newaxis] * [_norms(b2.T), b_norms]
    for first in range(0, len(a), _PANEL):
        rows = slice(first, first + _PANEL)
        inner = np.flatnonzero((a[rows] != a1[rows]).any(axis=0))
        a2 = a[rows, inner] - a1[rows, inner]
        bracket[rows] += a2 @ b[inner]
        c[rows] += bracket[rows]
        errors = np.column_stack([a_norms[rows], _norms(a2)]) @ column_errors
        doubtful[rows] = errors > _MARGIN * np.abs(c[rows] - leading_bits(c[rows], 24))
    return doubtful


def _within_bits(x: Doubles, norms: Doubles, bits: int, k: int) -> Doubles:
    """Round lines of length `k` to grids on which their norms are at most 2**bits units."""
    # Rounding adds up to sqrt(k)/2 units to a norm. The rest allows for the norm's own error.
    return on_grid(x, norms / (1 - math.sqrt(k) * 2.0**-bits - 2.0**-30), bits)


def _norms(x: Doubles) -> Doubles:
    return np.asarray(np.sqrt(np.einsum("ij,ij->i", x, x)))
