"""The two Ozaki schemes on INT8: by slices, and by residues."""

import math
from itertools import islice

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sgemmcube._core.operands import FP32Array

from ._factors import Factors, FloatArray, exponent, read_factors, require_from_1_to
from ._integers import FP64Array, integer_product, shifted, slices_of, sum_of_slice_products

_MOST_SLICES = 80
"""With 7 bits each, these keep every product of any two FP32 numbers."""

_MODULI = (256, 255, 253, 251, 247, 241, 239, 233, 229, 227, 223, 217)
_JUST_OVER_HALF = float.fromhex("0x1.000006p-1")


def ozaki_1(a: ArrayLike, b: ArrayLike, *, slices: int = 4) -> FP32Array:
    """Multiply as ozIMMU does, to the bit: the Ozaki scheme on INT8 slices.

    Each row of A and column of B is split into slices of 7 bits, counted from its largest entry.
    Beyond k = 2**17 the slices are narrower, so that no sum overflows INT32. The leading products
    of slices are exact, and are added in FP64.

    Parameters
    ----------
    a, b : array_like
        Real arrays with shapes as for `numpy.matmul`. They are rounded to FP32.
    slices : int, default 4
        From 1 to 80. They cost ``slices * (slices + 1) / 2`` products.

    Returns
    -------
    ndarray of float32
        The product. An entry is NaN if its row of `a` or column of `b` holds inf or NaN.

    Raises
    ------
    RangeError
        If a finite entry is too large for FP32.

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
    count = require_from_1_to(_MOST_SLICES, "slices", slices)
    with read_factors(a, b) as factors:
        bits = min(7, (31 - (factors.k - 1).bit_length()) // 2)
        if bits < 1:
            raise ValueError(f"k = {factors.k} leaves a slice no bits; it can be at most 2**29")
        sigma_a, sigma_b = (exponent(factor.largest) + 2 for factor in factors)
        of_a = list(islice(slices_of(shifted(factors.a, -sigma_a), bits, np.trunc), count))
        of_b = list(islice(slices_of(shifted(factors.b, -sigma_b), bits, np.trunc), count))
        return factors.result(np.ldexp(sum_of_slice_products(of_a, of_b, bits), sigma_a + sigma_b))


def ozaki_2(a: ArrayLike, b: ArrayLike, *, moduli: int = 7) -> FP32Array:
    """Multiply as the accurate mode of GEMMul8 does, to within one ulp: the second Ozaki scheme.

    Each row of A and column of B is scaled by a power of two and truncated to integers. Their
    product is computed modulo several coprime numbers up to 256, and rebuilt by the Chinese
    remainder theorem.

    Parameters
    ----------
    a, b : array_like
        Real arrays with shapes as for `numpy.matmul`. They are rounded to FP32.
    moduli : int, default 7
        From 1 to 12. They cost ``moduli + 1`` products, of which one finds the scales.

    Returns
    -------
    ndarray of float32
        The product. An entry is NaN if its row of `a` or column of `b` holds inf or NaN.

    Raises
    ------
    RangeError
        If a finite entry is too large for FP32.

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
    chosen = _MODULI[: require_from_1_to(len(_MODULI), "moduli", moduli)]
    with read_factors(a, b) as factors:
        shift_a, shift_b = _shifts(factors, math.prod(chosen))
        x, y = np.trunc(shifted(factors.a, shift_a)), np.trunc(shifted(factors.b, shift_b))
        residues = [_residue(integer_product(_residue(x, p), _residue(y, p)), p) for p in chosen]
        return factors.result(np.ldexp(_from_residues(residues, chosen), -shift_a - shift_b))


def _shifts(factors: Factors, modulus: int) -> tuple[NDArray[np.intc], NDArray[np.intc]]:
    """Return shifts of A's rows and B's columns that keep the product below modulus / 2."""
    coarse = [5 - exponent(factor.largest) for factor in factors]
    ceilings = (np.ceil(np.abs(x)).astype(np.float32) for x in map(shifted, factors, coarse))
    bound = integer_product(*ceilings)
    bits_per_operand = math.log2(modulus - 1) / 2 - 0.5

    def spare_bits(axis: int) -> NDArray[np.intc]:
        largest: FP64Array = bound.max(axis, keepdims=True, initial=1).astype(np.float64)
        return np.floor(bits_per_operand - _JUST_OVER_HALF * np.log2(largest)).astype(np.intc)

    return coarse[0] + spare_bits(-1), coarse[1] + spare_bits(-2)


def _residue(x: FloatArray, p: int) -> FP32Array:
    """Return symmetric residues. The type of `x` must hold the nearest multiples of p exactly."""
    multiple = x / p
    np.rint(multiple, out=multiple)
    multiple *= p
    return np.subtract(x, multiple, out=multiple).astype(np.float32, copy=False)


def _from_residues(residues: list[FP32Array], moduli: tuple[int, ...]) -> FP64Array:
    """Rebuild integers by Garner's algorithm. Its digits are exact, so nothing cancels later."""
    digits: list[FP32Array] = []
    for place, (residue, p) in enumerate(zip(residues, moduli, strict=True)):
        inverse = pow(math.prod(moduli[:place]), -1, p)
        residue *= inverse
        for lower, digit in enumerate(digits):
            residue -= digit * (math.prod(moduli[:lower]) * inverse % p)
        digits.append(_residue(residue, p))
    total = np.zeros(digits[0].shape)
    for digit, p in zip(digits[::-1], moduli[::-1], strict=True):
        total *= p
        total += digit
    return total
