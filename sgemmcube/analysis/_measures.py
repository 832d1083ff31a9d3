"""How far a computed product lies from the true one, when both are at hand.

Where anything could overflow or underflow on the way, the measures shift their data by powers of
two, which is exact. None ever leaves an inf or a NaN out of the count.
"""

import math
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from sgemmcube.analysis._arrays import Doubles, Reals, as_doubles, as_reals

_CHUNK = 10_000
"""The longest dot product for which OpenBLAS wakes no threads."""
_LEAST_SAFE_SUM = 2.0**-900
"""Beside a greater sum of squares, those that underflow are too small to count."""


def relative_error(c: ArrayLike, exact: ArrayLike) -> float:
    """Return the paper's measure of error, in the Frobenius norm.

    Parameters
    ----------
    c : array_like
        The computed product.
    exact : array_like
        The true one, of the same shape, as from `exact_product`.

    Returns
    -------
    float
        ``||exact - c|| / ||exact||``. 0/0 is 0, and any other x/0 is inf. It is NaN if `c`
        holds NaN or `exact` is not finite; otherwise it is inf if `c` holds inf.

    See Also
    --------
    componentwise_error : A measure that one wrong row cannot hide in.

    Examples
    --------
    >>> from sgemmcube import analysis
    >>> analysis.relative_error([3, 4.5], [3, 4])
    0.1
    """
    c, exact = _as_pair(c, exact)
    of_errors, of_exact = _sums_of_squares(c, exact)
    if _LEAST_SAFE_SUM < of_errors < math.inf and _LEAST_SAFE_SUM < of_exact < math.inf:
        return math.sqrt(of_errors) / math.sqrt(of_exact)
    if of_errors == 0 and np.array_equal(c, exact):
        return 0.0
    return _shifted_relative_error(as_doubles("c", c), as_doubles("exact", exact))


@np.errstate(all="ignore")
def _sums_of_squares(c: Reals, exact: Reals) -> tuple[float, float]:
    """Return those of the errors and of `exact`, unshifted, from chunks that stay in the cache."""
    order: Literal["C", "F"] = "F" if c.flags.f_contiguous and exact.flags.f_contiguous else "C"
    c, exact = c.ravel(order), exact.ravel(order)
    of_errors = of_exact = 0.0
    for first in range(0, c.size, _CHUNK):
        errors = c[first : first + _CHUNK].astype(np.float64)
        true = exact[first : first + _CHUNK].astype(np.float64, copy=False)
        errors -= true
        of_errors += float(errors.dot(errors))
        of_exact += float(true.dot(true))
    return of_errors, of_exact


def _shifted_relative_error(c: Doubles, exact: Doubles) -> float:
    """The same measure, for data whose squares leave FP64's range."""
    if not np.isfinite(exact).all():
        return math.nan
    if not np.isfinite(c).all():
        return _largest(c)
    _, shift = math.frexp(max(_largest(c), _largest(exact)))
    with np.errstate(all="ignore"):
        c, exact = np.ldexp(c, -shift), np.ldexp(exact, -shift)
        return ratio_of_norms(exact - c, exact)


@np.errstate(all="ignore")
def ratio_of_norms(errors: Doubles, exact: Doubles) -> float:
    """Return ``||errors|| / ||exact||``, in which 0/0 is 0."""
    error = _norm(errors)
    return float(np.divide(error, _norm(exact))) if error else 0.0


def entrywise_error(c: ArrayLike, exact: ArrayLike) -> float:
    """Return the largest relative error of any entry.

    Parameters
    ----------
    c : array_like
        The computed product.
    exact : array_like
        The true one, of the same shape, as from `exact_product`.

    Returns
    -------
    float
        The largest ``|exact - c| / |exact|``. 0/0 is 0, and any other x/0 is inf. It is NaN if `c`
        holds NaN or `exact` is not finite; otherwise it is inf if `c` holds inf.
    """
    c, exact = _as_pair(as_doubles("c", c), as_doubles("exact", exact))
    if not np.isfinite(exact).all():
        return math.nan
    fractions, shifts = np.frexp(exact)
    with np.errstate(all="ignore"):
        return _largest(np.where(c == exact, 0, (fractions - np.ldexp(c, -shifts)) / fractions))


def _as_pair(c: ArrayLike, exact: ArrayLike) -> tuple[Reals, Reals]:
    c, exact = as_reals("c", c), as_reals("exact", exact)
    if c.shape != exact.shape:
        raise ValueError(f"c has shape {c.shape}, but exact has shape {exact.shape}")
    return c, exact


def _largest(x: Doubles) -> float:
    """The largest magnitude in `x`: NaN if it holds one, and 0 if it is empty."""
    return float(np.abs(x).max(initial=0))


def _norm(x: Doubles) -> float:
    largest = _largest(x)
    return largest * float(np.linalg.norm(x / largest)) if 0 < largest < math.inf else largest
