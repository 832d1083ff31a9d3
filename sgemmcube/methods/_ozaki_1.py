"""The first Ozaki scheme, which splits the operands into INT8 slices, as ozIMMU runs it."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from sgemmcube._core.operands import FP32Array

from ._factors import Factors, FP64Array, exponent, read_factors
from ._facts import Cost, Facts, Standing, described, from_1_to, leading_pairs
from ._integers import Int8Product
from ._terms import leading_terms

_MOST_SLICES = 80
"""With 7 bits each, these keep every product of any two FP32 numbers."""

_FACTS = Facts(
    "Ootomo et al., ozIMMU",
    Standing.TO_THE_BIT,
    lambda x: Cost("int8", leading_pairs(x["slices"])),
    checks={"slices": from_1_to(_MOST_SLICES)},
    accuracy_option="slices",
)


@described(replace(_FACTS, variants=[{"slices": 5}]))
def ozaki_1(a: ArrayLike, b: ArrayLike, *, slices: int = 4) -> FP32Array:
    """Multiply as ozIMMU does, to the bit, and round to FP32: the Ozaki scheme on INT8 slices.

    Each row of A and column of B is split into slices of 7 bits, counted from its largest entry.
    Beyond k = 2**17 the slices are narrower, so that no sum overflows INT32. The leading products
    of slices are exact, and are added in FP64.

    Parameters
    ----------
    a, b : array_like
        Real arrays with shapes as for `numpy.matmul`. They are rounded to FP32.
    slices : int, default 4
        From 1 to 80, of which ozIMMU offers 3 to 18. They cost ``slices * (slices + 1) / 2``
        products.

    Returns
    -------
    ndarray of float32
        The product. An entry is NaN if its row of `a` or column of `b` holds inf or NaN.

    Raises
    ------
    RangeError
        If a finite entry is too large for FP32.

    See Also
    --------
    ozaki_1_fp64 : The same scheme on FP64 operands.

    References
    ----------
    .. [1] H. Ootomo, K. Ozaki and R. Yokota, "DGEMM on integer matrix multiplication unit", 2024.
       https://doi.org/10.1177/10943420241239588
    .. [2] The authors' code: https://github.com/enp1s0/ozIMMU

    Examples
    --------
    >>> from sgemmcube import methods
    >>> for slices in (1, 4):
    ...     print(methods.ozaki_1([0.1], [1], slices=slices))
    0.099609375
    0.1
    """
    with read_factors(a, b) as factors:
        return factors.result(_product(factors, slices))


@described(replace(_FACTS, dtype=np.float64))
def ozaki_1_fp64(a: ArrayLike, b: ArrayLike, *, slices: int = 9) -> FP64Array:
    """Multiply FP64 matrices as ozIMMU does, to the bit: the Ozaki scheme on INT8 slices.

    This is `ozaki_1` with FP64 operands and result. The slices' bits are counted from the largest
    entry of each row of A and column of B, so much smaller entries keep fewer bits, or none.

    Parameters
    ----------
    a, b : array_like
        Real arrays with shapes as for `numpy.matmul`. They are converted to FP64.
    slices : int, default 9
        From 1 to 80, of which ozIMMU offers 3 to 18. They cost ``slices * (slices + 1) / 2``
        products.

    Returns
    -------
    ndarray of float64
        The product. An entry is NaN if its row of `a` or column of `b` holds inf or NaN.

    Raises
    ------
    RangeError
        If a wider float is too large for FP64.

    References
    ----------
    .. [1] H. Ootomo, K. Ozaki and R. Yokota, "DGEMM on integer matrix multiplication unit", 2024.
       https://doi.org/10.1177/10943420241239588
    .. [2] The authors' code: https://github.com/enp1s0/ozIMMU

    Examples
    --------
    >>> from sgemmcube import methods
    >>> for slices in (4, 9):
    ...     print(methods.ozaki_1_fp64([0.1], [1], slices=slices))
    0.09999999962747097
    0.1
    """
    with read_factors(a, b, np.float64) as factors:
        return factors.result(_product(factors, slices))


def _product(factors: Factors, slices: int) -> FP64Array:
    bits = min(7, (31 - (factors.k - 1).bit_length()) // 2)
    if bits < 1:
        raise ValueError(f"k = {factors.k} leaves a slice no bits; it can be at most 2**29")
    sigma_a, sigma_b = (exponent(factor.largest) + 2 for factor in factors)
    product = Int8Product(factors)
    of_a = product.slices(factors.a, -sigma_a, slices, bits)
    of_b = product.slices(factors.b, -sigma_b, slices, bits)
    c = product.multiply(of_a, of_b, leading_terms(slices, bits))
    np.ldexp(c, sigma_a + sigma_b, out=c)
    return c
