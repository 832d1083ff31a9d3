"""The correctly rounded product, from slices so narrow that the BLAS multiplies them exactly.

This is the error-free splitting of Ozaki, Ogita, Oishi and Rump.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from sgemmcube._arithmetic import product_shape
from sgemmcube.analysis._arrays import Doubles, Mask

from .error_free import slices, spare_bits, two_sum

Index = slice | NDArray[np.intp]


def sliced_product(a: Doubles, b: Doubles) -> tuple[Doubles, Mask]:
    """Return AB, and the rare entries whose rounding is in doubt."""
    high, low, lost = sliced_sums(a, b)
    # Widened for the roundings of `lost` itself, and of the sums below.
    lost = np.where(lost > 0, 2 * lost + 2.0**-51 * np.abs(low), 0)
    return high + low, high + (low - lost) != high + (low + lost)


def sliced_sums(a: Doubles, b: Doubles) -> tuple[Doubles, Doubles, Doubles]:
    """Return `high`, `low` and `lost`, such that AB is high + low, give or take `lost`."""
    shape = product_shape(a.shape, b.shape)
    high, low, lost = np.zeros(shape), np.zeros(shape), np.zeros(shape)
    for rows, columns, term in _exact_terms(a, b):
        if not (isinstance(rows, slice) or isinstance(columns, slice)):
            rows = rows[:, np.newaxis]
        high[..., rows, columns], error = two_sum(high[..., rows, columns], term)
        low[..., rows, columns], error = two_sum(low[..., rows, columns], error)
        lost[..., rows, columns] += np.abs(error)
    return high, low, lost


def _exact_terms(a: Doubles, b: Doubles) -> Iterator[tuple[Index, Index, Doubles]]:
    """Yield the product of each pair of slices, with the rows and columns that it reaches.

    Most entries end within two slices, so the later ones are nearly empty and cost little.
    """
    bits = spare_bits(a.shape[-1]) // 2
    for x in slices(a, bits):
        rows, depths = _occupied(x)
        x = x[..., _index_of(rows), :]
        for y in slices(b.mT, bits):  # sliced anew each time, since there can be many to keep
            columns, other_depths = _occupied(y)
            if (shared := depths & other_depths).any():
                y, inner = y[..., _index_of(columns), :], _index_of(shared)
                yield _index_of(rows), _index_of(columns), x[..., inner] @ y[..., inner].mT


def _occupied(x: Doubles) -> tuple[Mask, Mask]:
    """Which rows, and which columns, have a non-zero entry in any matrix of the stack."""
    non_zero = (x != 0).any(axis=tuple(range(x.ndim - 2)))
    return np.asarray(non_zero.any(axis=1)), np.asarray(non_zero.any(axis=0))


def _index_of(occupied: Mask) -> Index:
    """An index that takes the occupied rows or columns; or all, where a copy would not pay."""
    [indices] = occupied.nonzero()
    return slice(None) if 2 * indices.size > occupied.size else indices
