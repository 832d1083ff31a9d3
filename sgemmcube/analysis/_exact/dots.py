"""Single entries of a product, correctly rounded whatever their terms."""

import math

import numpy as np

from sgemmcube.analysis._arrays import Doubles, Mask, Reals

from .error_free import leading_bits, slices, spare_bits

_TERMS_IN_CACHE = 2**15


def recompute_doubtful(c: Doubles, doubtful: Mask, a: Reals, b: Reals, *, in_fp32: bool) -> None:
    """Compute the doubtful entries of `c` anew. Operands `in_fp32` have exact FP64 products."""
    places = np.flatnonzero(doubtful)
    rows, columns = (np.broadcast_to(x, c.shape[:-2] + x.shape[-2:]) for x in (a, b.mT))
    batch = 1 + _TERMS_IN_CACHE // (1 + a.shape[-1])
    # Column by column, so that neighbours share the cache lines that B is read from.
    places = places[np.argsort(places % max(c.shape[-1], 1))]
    for first in range(0, places.size, batch):
        *stack, i, j = np.unravel_index(places[first : first + batch], c.shape)
        x, y = (z.astype(np.float64, copy=False) for z in (rows[*stack, i], columns[*stack, j]))
        c[*stack, i, j] = _rounded_sums(x * y if in_fp32 else _products_of_halves(x, y))


def _products_of_halves(x: Doubles, y: Doubles) -> Doubles:
    """Each product as four exact ones, of 26 bits by 26 (Dekker)."""
    x_high, y_high = leading_bits(x, 26), leading_bits(y, 26)
    return np.hstack([p * q for p in (x_high, x - x_high) for q in (y_high, y - y_high)])


def _rounded_sums(terms: Doubles) -> list[float]:
    """Each row's sum. Slices add up exactly, which leaves `fsum` only a few numbers."""
    parts = [part.sum(axis=-1) for part in slices(terms, spare_bits(terms.shape[-1]))]
    return [math.fsum(row) for row in zip(np.zeros(len(terms)), *parts, strict=True)]
