"""The substitutes for the fused multiply-add, against Python's fractions."""

from fractions import Fraction

import numpy as np
import pytest

from sgemmcube.methods._fma import fma, fma_chain
from sgemmcube.methods._ozaki_2 import _MODULI
from sgemmcube.methods._residues import _constants, _residue


def exact_fma(constant, integers, addends):
    pairs = zip(integers.tolist(), addends.tolist(), strict=True)
    return np.array([float(Fraction(constant) * int(x) + Fraction(y)) for x, y in pairs])


def test_fma_rounds_once(rng):
    for constant in rng.uniform(-1, 1, 5):
        integers = rng.integers(-(2**12), 2**12 + 1, 200).astype(float)
        addends = np.ldexp(rng.uniform(-1, 1, 200), rng.integers(-60, 70, 200))
        addends[:20] = -constant * integers[:20]  # which leaves only the product's rounding error
        expected = exact_fma(constant, integers, addends)
        np.testing.assert_array_equal(fma(constant, integers, addends), expected)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_tiny_addend_breaks_the_tie_of_a_product(sign):
    constant, three, tiny = sign * (1 + 2.0**-52), np.full(3, 3.0), np.array([-1e-40, 0, 1e-40])
    expected = exact_fma(constant, three, tiny)
    assert expected[0] != expected[2]
    np.testing.assert_array_equal(fma(constant, three, tiny), expected)


@pytest.mark.parametrize("count", range(1, len(_MODULI) + 1))
def test_the_chain_is_exact_for_all_the_weights_that_it_gets(rng, count):
    moduli = _MODULI[:count]
    residues = [np.r_[-(p // 2), (p - 1) // 2, rng.integers(-(p // 2), p // 2, 10)] for p in moduli]
    for weights in (_constants(moduli).weights, _constants(moduli).low_weights):
        assert all(int(w) & -int(w) >= 2.0**-80 * max(weights) for w in weights if w)
        expected = np.zeros(12)
        for weight, x in zip(weights, residues, strict=True):
            expected = exact_fma(weight, x, expected)
        np.testing.assert_array_equal(fma_chain(weights, np.array(residues, float)), expected)


@pytest.mark.parametrize("p", _MODULI)
def test_residues_are_right_up_to_the_largest_integers(p):
    for dtype, largest in ((np.float32, 1024 * (p // 2) ** 2), (np.float64, 2**51)):
        x = np.outer([1, -1], np.r_[0 : 2 * p, largest - 2 * p : largest + 1])
        np.testing.assert_array_equal(_residue(x.astype(dtype), p), (x + p // 2) % p - p // 2)
