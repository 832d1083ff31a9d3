"""The constants with which GEMMul8 rebuilds a product from its residues: see combine.pxi."""

import math
from functools import cache

from ._integers import Reduction, Terms, as_terms

Moduli = tuple[int, ...]


@cache
def chinese_remainder_terms(moduli: Moduli, double_double: bool) -> tuple[Terms, Reduction]:
    """Return how to rebuild, in FP64, integers of less than half the product of the moduli.

    Weight i is 1 modulo modulus i, and 0 modulo the others. With `double_double`, each weight is
    held in two FP64 numbers, of which the high one is truncated so far that its products with the
    residues add up exactly. Otherwise all the low parts are zero.
    """
    product = math.prod(moduli)
    weights = [product // p * pow(product // p, -1, p) for p in moduli]
    unit, low = 1, 0
    if double_double:
        carry_bits = (sum(p // 2 for p in moduli) - 1).bit_length()
        unit = 2 ** max(0, max(weights).bit_length() - 53 + carry_bits)
        low = product - int(float(product))
    terms = as_terms(
        (i, i, float(weight - weight % unit), float(weight % unit), modulus)
        for i, (weight, modulus) in enumerate(zip(weights, moduli, strict=True))
    )
    return terms, Reduction(float(product), float(low), 1 / product)
