"""How far a computed product lies from the true one, and how much that one cancels.

Where anything could overflow or underflow on the way, the measures shift their data by powers of
two, which is exact. None ever leaves an inf or a NaN out of the count.
"""

import math
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from sgemmcube.analysis._arrays import (
    Doubles,
    Reals,
    as_doubles,
    as_factors,
    as_reals,
    centred,
    holds_fp32,
)
from sgemmcube.analysis._exact import exact_product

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
        error = _norm(exact - c)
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


def componentwise_error(c: ArrayLike, a: ArrayLike, b: ArrayLike) -> float:
    """Return the measure of error that the bounds limit.

    Parameters
    ----------
    c : array_like
        The computed product, in the shape of ``a @ b``.
    a, b : array_like
        The operands. AB is their `exact_product`, as they are given.

    Returns
    -------
    float
        The largest ``|AB - c| / (|A||B|)``. 0/0 is 0, and any other x/0 is inf. It is NaN if `c`
        holds NaN or an operand is not finite; otherwise it is inf if `c` holds inf.

    Examples
    --------
    A norm hides that the second row is all wrong:

    >>> from sgemmcube import analysis
    >>> a, b, c = [[1.0], [1e-9]], [[1.0]], [[1.0], [0.0]]
    >>> analysis.relative_error(c, a), analysis.componentwise_error(c, a, b)
    (1e-09, 1.0)
    """
    c = as_doubles("c", c)
    a, b, shape = as_factors(a, b)
    if c.shape != shape:
        raise ValueError(f"c has shape {c.shape}, but a @ b has shape {shape}")
    if not (np.isfinite(a).all() and np.isfinite(b).all()):
        return math.nan
    with np.errstate(all="ignore"):
        a, b, shifts = centred(a, b)
        exact = exact_product(a, b, correctly_rounded=not holds_fp32(c))
        magnitudes = np.abs(a) @ np.abs(b)
        c = c.reshape(exact.shape)
        errors = (exact - np.ldexp(c, -shifts)) / magnitudes
        # Where every product is zero, only zero is right. The unshifted c cannot have underflowed.
        return _largest(np.where(magnitudes > 0, errors, np.where(c == 0, 0, c * np.inf)))


def cancellation(a: ArrayLike, b: ArrayLike) -> Doubles:
    """Return the paper's κ for each entry of a product: how much its sum cancels.

    An entry's relative error is its componentwise error times κ.

    Parameters
    ----------
    a, b : array_like
        Real arrays, with shapes as for `numpy.matmul`.

    Returns
    -------
    ndarray of float64
        ``|A||B| / |AB|``, in the shape of ``a @ b``. It is 1 where nothing cancels, and where every
        term is zero; inf where all cancels; and NaN where a row or column is not finite.

    Examples
    --------
    >>> from sgemmcube import analysis
    >>> analysis.cancellation([[1, 2], [3, -2], [1, -1], [0, 0]], [1, 1])
    array([ 1.,  5., inf,  1.])
    """
    a, b, shape = as_factors(a, b)
    finite = np.isfinite(a).all(-1, keepdims=True) & np.isfinite(b).all(-2, keepdims=True)
    with np.errstate(all="ignore"):
        a, b, _ = centred(*(np.where(np.isfinite(x), x, 0) for x in (a, b)))
        # fmax also turns 0/0 into 1.
        kappa = np.fmax(np.abs(a) @ np.abs(b) / np.abs(exact_product(a, b)), 1)
    return np.where(finite, kappa, np.nan).reshape(shape)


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
    return largest * float(np.linalg.norm(x / largest)) if largest else 0.0
