"""What can be measured of a result that no candidate matches."""

import numpy as np

from sgemmcube.analysis import exact_product
from sgemmcube.analysis._reference import ReferenceProduct
from sgemmcube.probe._search.candidate import Candidate
from sgemmcube.probe._search.measurement import Measurement
from sgemmcube.probe._search.products import Products, same

_SAMPLE = 1500
_CLEAR_BIAS = 0.25


def bias_and_bits_kept(measured: Measurement) -> tuple[str, int | None]:
    """Return which way the errors lean, and the bits below |A||B| that 90% of entries get right."""
    sampled = measured.sampled
    among = sampled.ordinary & (sampled.depths > 0)
    entries = sampled.entries[among] if among.any() else sampled.entries
    # The sampled entries of a 16-bit result start with the worst ones, which are not typical.
    dots = measured.products.dots(np.random.default_rng(0).permutation(entries)[:_SAMPLE])
    reference = ReferenceProduct(dots.a, dots.b, dots.c, multiply=exact_product)
    exact, errors = reference.exact, reference.errors(dots.d)

    relative = np.abs(errors) / reference.magnitudes
    relative = relative[np.isfinite(relative)]
    if not relative.size:
        return "none", None
    bits_kept = int(np.clip(np.floor(-np.log2(np.quantile(relative, 0.9))), 0, 24))

    off = np.isfinite(errors) & (errors != 0)
    signs = np.sign(errors[off])
    upward, outward = signs.sum(), (signs * np.sign(exact[off])).sum()
    if max(abs(upward), abs(outward)) <= max(_CLEAR_BIAS * signs.size, 3 * np.sqrt(signs.size)):
        return "none", bits_kept
    if abs(upward) > abs(outward):
        return "upward" if upward > 0 else "downward", bits_kept
    return "away from zero" if outward > 0 else "toward zero", bits_kept


def subnormals_survive(measured: Measurement) -> bool | None:
    """Say whether subnormal words count. Return None if they dominate no entry."""
    sampled, least = measured.sampled, measured.word.least_normal
    dots = measured.products.dots(sampled.entries[sampled.has_subnormal_word][:_SAMPLE])
    a, b = (np.where(np.abs(x) < least, 0, x) for x in (dots.a, dots.b))
    kept, flushed = dots.reference(), dots._replace(a=a, b=b).reference()
    gap = np.abs(kept.exact - flushed.exact)
    decisive = (gap > kept.magnitudes * 2.0**-12) & (gap > 2.0**-126) & np.isfinite(dots.d)
    if not decisive.any():
        return None
    is_nearer = np.abs(kept.errors(dots.d)) < np.abs(flushed.errors(dots.d))
    return bool(is_nearer[decisive].mean() > 0.5)


def rows_differ(products: Products, nearest: Candidate) -> bool:
    """Say whether equal rows of A got unequal results, or `nearest` gives only some of the rows."""
    a, _, c, d, *_ = products
    if d.ndim != 2:
        return False
    if c is None:
        _, first, twin = np.unique(a, axis=0, return_index=True, return_inverse=True)
        if not same(d, d[first[twin.ravel()]]).all():
            return True
        if first.size < len(a):
            return False
    dense = np.count_nonzero(a, axis=1) > a.shape[1] // 2
    shares = same(products.predict(nearest), d)[dense].mean(axis=1)
    return d.shape[1] >= 16 and bool((shares == 1).any() and (shares < 0.7).any())
