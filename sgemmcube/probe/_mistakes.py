"""The common mistakes in handing over a result, which `identify` and `explain` both look for.

Each is so gross that it shows without a rule for how large rounding errors may be.
"""

import numpy as np
from numpy.typing import NDArray

from sgemmcube._arithmetic import FP16
from sgemmcube._core.operands import FP32Array
from sgemmcube.probe._search.candidate import round_output
from sgemmcube.probe._search.orders import Indices
from sgemmcube.probe._search.products import Mask, Products

_MOST_ENTRIES, _MOST_TERMS = 1500, 2**20
_FEWEST_ENTRIES = 16
_CANCELLED = 2.0**-7
"""Below this share of |A||B|, an entry may be all rounding error on a correct engine."""


def is_transposed(products: Products) -> bool:
    """Say whether the transpose of d is far nearer to the product than d is."""
    d = products.d
    if not 1 < d.shape[-1] == d.shape[-2]:
        return False
    entries, exact = _least_cancelled(products, d != d.mT)
    errors, transposed_errors = (np.abs(x.flat[entries] - exact) for x in (d, d.mT))
    return bool(entries.size and np.mean(transposed_errors < errors / 8) > 0.9)


def is_unrelated(products: Products, among: Mask | None = None) -> bool:
    """Say whether d, or its marked entries, are not even roughly the product."""
    entries, exact = _least_cancelled(products, among)
    d = products.d.flat[entries]
    if np.abs(d).max(initial=0) == FP16.largest:  # an FP16 output may saturate
        exact = exact.clip(-FP16.largest, FP16.largest)
    if not entries.size or np.mean(np.abs(d - exact) <= np.abs(exact) / 2) <= 0.75:
        return True
    # Products of non-negative operands are all near each other, so compare their rankings too. If
    # they share one operand, the correlation is about 0.5.
    rounded = round_output(exact, products.output_format)
    if np.unique(rounded).size < _FEWEST_ENTRIES:
        return False
    ranks = [np.searchsorted(np.sort(x), x) for x in (d, rounded)]
    return not np.corrcoef(ranks).min() > 0.75


def unwritten(d: FP32Array, wrong: Mask) -> Mask:
    """Mark those of the wrong entries that look as if they had never been written.

    Inf and NaN always do. A zero may come from cancellation, so it counts only if every wrong
    entry is zero, or if its whole row or column is.
    """
    blank = np.full(d.shape, not d[wrong].any())
    for axis in (-1, -2):
        blank |= ~d.any(axis, keepdims=True) & (wrong.sum(axis, keepdims=True) >= _FEWEST_ENTRIES)
    return np.asarray(wrong & (blank | ~np.isfinite(d)))


def _least_cancelled(products: Products, among: Mask | None) -> tuple[Indices, NDArray[np.float64]]:
    """Sample the finite entries that cancel least. Return their flat indices and exact values."""
    usable = np.flatnonzero(np.isfinite(products.d) & (True if among is None else among))
    count = min(usable.size, _MOST_ENTRIES, max(_MOST_TERMS // products.k, 4 * _FEWEST_ENTRIES))
    entries = np.random.default_rng(0).choice(usable, count, replace=False)
    reference = products.dots(entries).reference()
    exact = reference.exact.ravel()
    shares = np.nan_to_num(np.abs(exact) / reference.magnitudes.ravel())
    chosen = np.argsort(-shares, kind="stable")[: max(count * 3 // 10, 2 * _FEWEST_ENTRIES)]
    if (shares[chosen] > _CANCELLED).any():
        chosen = chosen[shares[chosen] > _CANCELLED]
    return entries[chosen], exact[chosen]
