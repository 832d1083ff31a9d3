"""The true product, from FP64 products that do not round, or whose rounding is bounded.

Each of three methods keeps the entries that it can prove accurate, and hands on the rest:
`quick` costs two products, `sliced` four or more, and `dots` takes one entry at a time.
"""

import numpy as np
from numpy.typing import ArrayLike

from sgemmcube.analysis._arrays import Doubles, Reals, as_matrices, as_reals, centred, holds_fp32

from .dots import recompute_doubtful
from .quick import quick_product
from .sliced import sliced_product

_QUICK_FROM = 64
"""A product with fewer rows or columns is cheap enough to be rounded correctly."""

_MOST_DOUBTFUL = 0.01
"""The share of doubtful entries at which `dots` takes as long as `sliced`."""


@np.errstate(all="ignore")
def exact_product(a: ArrayLike, b: ArrayLike, *, correctly_rounded: bool = False) -> Doubles:
    """Return AB in FP64, however much it cancels.

    Parameters
    ----------
    a, b : array_like
        Real arrays, with shapes as for `numpy.matmul`. They count as given: pass them in FP32 to
        leave their own rounding out.
    correctly_rounded : bool, default False
        Whether every entry must be correctly rounded. Otherwise, to save time, a product of FP32
        numbers with 64 rows and columns or more may have entries that are off by up to 2**-11 of
        their distance from the nearest FP32 number. That is at most 2**-35 of the entry, and
        changes the error of no FP32 result by more than 0.05%.

    Returns
    -------
    ndarray of float64
        The product, in the shape of ``a @ b``. An entry whose row or column holds inf or NaN is
        IEEE's answer. FP64 operands can give an entry below 2**-1022, which is rounded twice.

    Raises
    ------
    ValueError
        If a row and a column together range over more than 1900 binades, as only FP64 data can.

    References
    ----------
    .. [1] K. Ozaki, T. Ogita, S. Oishi and S. M. Rump, "Error-free transformations of matrix
       multiplication by using fast routines of matrix multiplication and its applications",
       Numerical Algorithms 59 (2012). https://doi.org/10.1007/s11075-011-9478-1

    Examples
    --------
    >>> from sgemmcube import analysis
    >>> float(analysis.exact_product([1e20, 1, -1e20], [1, 1, 1]))
    1.0
    """
    x, y, shape = as_matrices(as_reals("a", a), as_reals("b", b))
    large = min(x.shape[-2], y.shape[-1]) >= _QUICK_FROM
    if correctly_rounded or not (large and holds_fp32(x) and holds_fp32(y)):
        return _rounded_product(x, y).reshape(shape)
    c = np.empty(shape)
    x, y = (z.astype(np.float32, copy=False) for z in (x, y))
    x, y = (np.broadcast_to(z, shape[:-2] + z.shape[-2:]) for z in (x, y))
    for index in np.ndindex(shape[:-2]):
        doubtful = quick_product(x[index], y[index], c[index])
        if np.count_nonzero(doubtful) > _MOST_DOUBTFUL * doubtful.size:
            c[index] = _rounded_product(x[index], y[index])
        else:
            recompute_doubtful(c[index], doubtful, x[index], y[index], in_fp32=True)
    return c


def special_values(a: Reals, b: Reals) -> Doubles:
    """Return an array with AB's infs and NaNs, whose other entries are finite but mean nothing."""
    # Signs are all that inf and NaN see of the finite entries.
    x, y = (np.where(np.isfinite(z), np.sign(z), z).astype(np.float64) for z in (a, b))
    return x @ y


def _rounded_product(a: Reals, b: Reals) -> Doubles:
    a, b = (x.astype(np.float64, copy=False) for x in (a, b))
    if not (np.isfinite(a).all() and np.isfinite(b).all()):
        ieee = special_values(a, b)
        finite = _rounded_product(*(np.where(np.isfinite(x), x, 0) for x in (a, b)))
        return np.where(np.isfinite(ieee), finite, ieee)
    a, b, shifts = centred(a, b)
    c, doubtful = sliced_product(a, b)
    recompute_doubtful(c, doubtful, a, b, in_fp32=holds_fp32(a) and holds_fp32(b))
    return np.asarray(np.ldexp(c, shifts))
