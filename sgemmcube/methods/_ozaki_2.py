"""The second Ozaki scheme, which multiplies INT8 residues, as GEMMul8's accurate mode runs it."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from sgemmcube._core.operands import FP32Array

from ._factors import Factors, FloatArray, FP64Array, exponent, largest_magnitudes, read_factors
from ._facts import Cost, Facts, Standing, described, from_1_to
from ._integers import Int8Product, Shifts
from ._terms import ONE_TERM, Moduli, chinese_remainder_terms

_MODULI = (
    256, 255, 253, 251, 247, 241, 239, 233, 229, 227,
    223, 217, 211, 199, 197, 193, 191, 181, 179, 173,
)  # fmt: skip
_MOST_FOR_FP32 = 13
_MOST_WITH_EXACT_PRODUCT = 6
"""FP64 holds the product of so many moduli exactly."""
_JUST_OVER_HALF = float.fromhex("0x1.000006p-1")

_FACTS = Facts(
    "Uchino et al., GEMMul8",
    Standing.TO_THE_BIT,
    lambda x: Cost("int8", x["moduli"] + 1),
    accuracy_option="moduli",
)


@described(replace(_FACTS, checks={"moduli": from_1_to(_MOST_FOR_FP32)}, variants=[{"moduli": 9}]))
def ozaki_2(a: ArrayLike, b: ArrayLike, *, moduli: int = 7) -> FP32Array:
    """Multiply as GEMMul8's accurate mode does in FP32, to the bit: the second Ozaki scheme.

    Each row of A and column of B is scaled by a power of two and truncated to integers. Their
    product is computed modulo several coprime numbers up to 256, and rebuilt by the Chinese
    remainder theorem. That last step rounds in FP64, and with many moduli its error can be the
    largest.

    Parameters
    ----------
    a, b : array_like
        Real arrays with shapes as for `numpy.matmul`. They are rounded to FP32.
    moduli : int, default 7
        From 1 to 13, of which GEMMul8 offers all but 1. They cost ``moduli + 1`` products, of which
        one finds the scales.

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
    ozaki_2_fp64 : The same scheme on FP64 operands.

    References
    ----------
    .. [1] Y. Uchino, K. Ozaki and T. Imamura, "High-Performance and Power-Efficient Emulation of
       Matrix Multiplication using INT8 Matrix Engines", 2025. https://arxiv.org/abs/2508.03984
    .. [2] The authors' code: https://github.com/RIKEN-RCCS/GEMMul8

    Examples
    --------
    >>> from sgemmcube import methods
    >>> for moduli in (2, 7):
    ...     print(methods.ozaki_2([0.1], [1], moduli=moduli))
    0.099609375
    0.1
    """
    with read_factors(a, b) as factors:
        return factors.result(_product(factors, _MODULI[:moduli], double_double=False))


@described(replace(_FACTS, checks={"moduli": from_1_to(len(_MODULI))}, dtype=np.float64))
def ozaki_2_fp64(a: ArrayLike, b: ArrayLike, *, moduli: int = 15) -> FP64Array:
    """Multiply as GEMMul8's accurate mode does in FP64, to the bit: the second Ozaki scheme.

    This is `ozaki_2` with FP64 operands and result, and with the sums of its last step held in two
    FP64 numbers each. The integers' bits are counted from the largest entry of each row of A and
    column of B, so much smaller entries keep fewer bits, or none.

    Parameters
    ----------
    a, b : array_like
        Real arrays with shapes as for `numpy.matmul`. They are converted to FP64.
    moduli : int, default 15
        From 1 to 20, of which GEMMul8 offers all but 1. They cost ``moduli + 1`` products, of which
        one finds the scales.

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
    .. [1] Y. Uchino, K. Ozaki and T. Imamura, "High-Performance and Power-Efficient Emulation of
       Matrix Multiplication using INT8 Matrix Engines", 2025. https://arxiv.org/abs/2508.03984
    .. [2] The authors' code: https://github.com/RIKEN-RCCS/GEMMul8

    Examples
    --------
    >>> from sgemmcube import methods
    >>> for moduli in (7, 15):
    ...     print(methods.ozaki_2_fp64([0.1], [1], moduli=moduli))
    0.09999999962747097
    0.1
    """
    with read_factors(a, b, np.float64) as factors:
        return factors.result(
            _product(factors, _MODULI[:moduli], double_double=moduli > _MOST_WITH_EXACT_PRODUCT)
        )


def _product(factors: Factors, moduli: Moduli, double_double: bool) -> FloatArray:
    product = Int8Product(factors)
    shift_a, shift_b = _shifts(factors, product, math.prod(moduli))
    of_a = product.residues(factors.a, shift_a, moduli)
    of_b = product.residues(factors.b, shift_b, moduli)
    integers = product.multiply(of_a, of_b, *chinese_remainder_terms(moduli, double_double))
    # GEMMul8 rounds before it scales back, so a subnormal result is rounded twice.
    c: FloatArray = np.asarray(integers, factors.dtype)
    np.ldexp(c, -shift_a - shift_b, out=c)
    return c


def _shifts(factors: Factors, product: Int8Product, modulus: int) -> tuple[Shifts, Shifts]:
    """Return shifts of A's rows and B's columns that keep the product below modulus / 2."""
    coarse = [5 - exponent(factor.largest) for factor in factors]
    of_a, of_b = map(product.ceilings, factors, coarse)
    bound = product.multiply(of_a, of_b, ONE_TERM)
    bits_per_operand = math.log2(modulus - 1) / 2 - 0.5

    def spare_bits(axis: int) -> Shifts:
        largest = np.maximum(largest_magnitudes(bound, axis), 1)
        return np.floor(bits_per_operand - _JUST_OVER_HALF * np.log2(largest)).astype(np.intc)

    return coarse[0] + spare_bits(-1), coarse[1] + spare_bits(-2)
