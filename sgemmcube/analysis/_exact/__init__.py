"""The true product, from FP64 products that do not round, or whose rounding is bounded.

Each of three methods settles the entries that it can prove, and hands on the rest:
`quick` costs two products, `sliced` four or more, and `dots` takes one entry at a time.
"""

import numpy as np
from numpy.typing import ArrayLike

from sgemmcube.analysis._arrays import Doubles, Reals, as_matrices, as_reals, centred, holds_fp32

from .dots import settle
from .quick import quick_product
from .sliced import sliced_product

_QUICK_FROM = 64
"""A product with fewer rows or columns is cheap enough to be rounded correctly."""

_MOST_DOUBTFUL = 0.01
"""The share of the entries at which `dots` takes as long as `sliced`."""


@np.errstate(all="ignore")
def exact_product(a: ArrayLike, b: ArrayLike, *, correctly_rounded: bool = False) -> Doubles:
    """Return AB in FP64, however much it cancels, in the shape of `a @ b`.

    Each entry is the true one, correctly rounded. To save time, a product of FP32 numbers with
    64 rows and columns or more may, unless `correctly_rounded`, have entries that are off by up
    to 2**-11 of their distance from the nearest FP32 number. That is at most 2**-35 of the entry,
    and changes the error of no FP32 result by more than 0.05%.

    The operands count as given. An entry whose row or column holds inf or NaN is IEEE's answer.
    FP64 operands can give an entry below 2**-1022, which is rounded twice.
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
            settle(c[index], doubtful, x[index], y[index], short=True)
    return c


def _rounded_product(a: Reals, b: Reals) -> Doubles:
    a, b = (x.astype(np.float64, copy=False) for x in (a, b))
    if not (np.isfinite(a).all() and np.isfinite(b).all()):
        # Signs are all that inf and NaN see of the finite entries.
        ieee = np.matmul(*(np.where(np.isfinite(x), np.sign(x), x) for x in (a, b)))
        finite = _rounded_product(*(np.where(np.isfinite(x), x, 0) for x in (a, b)))
        return np.where(np.isfinite(ieee), finite, ieee)
    a, b, shifts = centred(a, b)
    c, doubtful = sliced_product(a, b)
    settle(c, doubtful, a, b, short=holds_fp32(a) and holds_fp32(b))
    return np.asarray(np.ldexp(c, shifts))
