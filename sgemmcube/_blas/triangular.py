"""trmm with an inf or a NaN in B, which the zeros of A's unused triangle must not spread."""

import numpy as np

from .substitution import Matrix


def finite_part(x: Matrix) -> Matrix:
    """Return `x` with 0 for each entry that is not finite."""
    return np.where(np.isfinite(x), x, 0)


def add_special_terms(result: Matrix, a: Matrix, b: Matrix, is_lower: bool, is_unit: bool) -> None:
    """Add the terms of the triangular A times B that `finite_part` took out of the product.

    Each is an inf or a NaN, so neither their order nor the arithmetic of the product matters.
    """
    special_a, special_b = ~np.isfinite(a), ~np.isfinite(b)
    for k in np.flatnonzero(special_a.any(axis=0) | special_b.any(axis=1)):
        rows = slice(k, None) if is_lower else slice(k + 1)
        terms = _times(a[rows, k, np.newaxis], b[k])
        if is_unit:  # (1 + 0i) * inf would have a NaN in it
            terms[0 if is_lower else -1] = b[k]
        is_special = special_a[rows, k, np.newaxis] | special_b[k]
        np.add(result[rows], terms, out=result[rows], where=is_special)


def _times(x: Matrix, y: Matrix) -> Matrix:
    """NumPy's complex product fuses operations on some CPUs, which could avert an overflow."""
    if x.dtype.kind != "c":
        return np.asarray(x * y)
    result = np.empty(np.broadcast_shapes(x.shape, y.shape), x.dtype)
    result.real = x.real * y.real - x.imag * y.imag
    result.imag = x.real * y.imag + x.imag * y.real
    return result
