"""The splitting, packing and products of INT8 words, against NumPy's and Python's integers."""

from fractions import Fraction

import numpy as np
import pytest
from support import LAYOUTS, assert_same_bits

from sgemmcube import methods
from sgemmcube._core import runtime
from sgemmcube._host.threads import one_blas_thread
from sgemmcube.methods import _integers
from sgemmcube.methods._factors import Factors, largest_magnitudes
from sgemmcube.methods._integers import Int8Product
from sgemmcube.methods._ozaki_2 import _MODULI
from sgemmcube.methods._terms import ONE_TERM, Reduction, as_terms

NO_SHIFT = np.zeros((1, 1), np.intc)


@pytest.fixture(params=["blas", "without vnni", "default"])
def route(request, isa, monkeypatch):
    """Run the test on each way to multiply that the instruction set has on this CPU."""
    kernel = runtime.int8_kernel()
    if request.param == "blas":
        monkeypatch.setattr(kernel, "TILE", None)
    elif request.param == "without vnni":
        monkeypatch.setattr(kernel, "HAS_VNNI", False)
    with one_blas_thread():  # on a busy machine, its threads take seconds
        yield


def multiply(a, b, terms=ONE_TERM, reduction=None):
    factors = Factors(a, b, np.float64)
    product = Int8Product(factors)
    words = (product.slices(factor, NO_SHIFT, 1, 0) for factor in factors)
    return product.multiply(*words, terms, reduction)


def split(how, row, shift, *arguments, **options):
    """Return each entry's words."""
    factors = Factors([row], np.zeros(len(row)), np.float64)
    product = Int8Product(factors, packed=False)
    planes = how(product, factors.a, NO_SHIFT + shift, *arguments, **options)
    return product.as_matrices(factors.a, planes)[:, 0].T.tolist()


def symmetric_residue(x, modulus):
    return (x + modulus // 2) % modulus - modulus // 2


SHAPES = {
    "one entry": (1, 1, 1),
    "a tile": (8, 4, 32),
    "under a tile": (7, 3, 15),
    "over a tile": (9, 5, 33),
    "several shallow blocks": (70, 33, 97),
    "several deep blocks": (129, 257, 131),
    "one row": (1, 70, 40),
    "one column": (40, 70, 1),
    "a slice": (5, 2048, 6),
    "over two slices": (33, 4097, 35),
    "few long lines": (2, 5000, 3),
    "no rows": (0, 3, 20),
    "no depth": (20, 0, 20),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_products_are_exact(rng, route, shape):
    m, k, n = SHAPES[shape]
    a, b = rng.integers(-128, 128, (m, k)), rng.integers(-128, 128, (k, n))
    assert_same_bits(multiply(a, b), (a @ b).astype(float))


@pytest.mark.parametrize(("m", "k"), [(9, 1024), (9, 1025), (63, 1025), (9, 2**17 + 1)])
def test_the_largest_sums_overflow_neither_fp32_nor_int32(route, m, k):
    a, b = np.resize([-128, 127], (m, 1)), np.array([[-128, 127]])
    product = multiply(np.broadcast_to(a, (m, k)), np.broadcast_to(b, (k, 2)))
    assert_same_bits(product, (k * a * b).astype(float))


def test_any_layout_and_any_broadcast_stack(rng, route):
    a, b = rng.integers(-128, 128, (2, 1, 9, 7)), rng.integers(-128, 128, (3, 7, 34))
    for layout in LAYOUTS.values():
        product = multiply(layout(a.astype(float)), layout(b.astype(float)))
        assert_same_bits(product, (a @ b).astype(float))


@pytest.mark.parametrize("axis", [-1, -2])
@pytest.mark.parametrize("shape", [(2, 19, 37), (1, 5), (5, 1), (3, 0)])
def test_largest_magnitudes(rng, isa, shape, axis):
    x = rng.choice([-0.0, 5e-324, -np.inf, np.nan], shape)
    x = np.where(rng.random(shape) < 0.03, x, rng.normal(size=shape))
    for layout in LAYOUTS.values():
        expected = np.abs(x).max(axis, keepdims=True, initial=0)
        assert_same_bits(largest_magnitudes(layout(x), axis), expected)


def test_slices_are_the_leading_digits(rng, isa):
    row = np.r_[np.ldexp(rng.uniform(-1, 1, 40), rng.integers(-20, 0, 40)), 0, 3 / 256, -5 / 256]
    for to_nearest, to_integer in ((False, int), (True, round)):
        found = split(Int8Product.slices, np.ldexp(row, 1020), -1020, 9, 7, to_nearest=to_nearest)
        for rest, words in zip(map(Fraction, row), found, strict=True):
            for word in words:
                assert word == to_integer(rest * 128)
                rest = rest * 128 - word


def test_residues_are_right_up_to_the_largest_integers(rng, isa):
    row = np.ldexp(rng.uniform(-1, 1, 200), rng.integers(-2, 85, 200))
    row = np.r_[row, -300:300, np.nextafter(2.0**84, 0), -(2.0**41), 2.0**53 - 1]
    expected = [[symmetric_residue(int(x), p) for p in _MODULI] for x in row]
    assert split(Int8Product.residues, row, 0, _MODULI) == expected


def test_only_zero_has_a_ceiling_of_zero(isa):
    row = [0, -0.0, 5e-324, -1, 2.0**1017, -(2.0**1017) * 1.01, 2.0**1017 * 63.5]
    assert split(Int8Product.ceilings, row, -1017) == [[0], [0], [1], [1], [1], [2], [64]]


def test_each_residue_is_weighted_with_one_rounding(rng, route):
    a, b = rng.integers(-128, 128, (9, 3)), rng.integers(-128, 128, (3, 33))
    weights = rng.uniform(1, 2, len(_MODULI))
    terms = as_terms((0, 0, weight, 0, p) for weight, p in zip(weights, _MODULI, strict=True))

    def chain(x):
        total = 0.0
        for weight, p in zip(weights, _MODULI, strict=True):
            total = float(Fraction(weight) * symmetric_residue(int(x), p) + Fraction(total))
        return total

    assert_same_bits(multiply(a, b, terms, Reduction(0, 0, 0)), np.vectorize(chain)(a @ b))


@pytest.mark.parametrize("method", [methods.ozaki_1_fp64, methods.ozaki_2_fp64])
def test_threads_and_routes_change_no_bit(rng, route, method, monkeypatch):
    a, b = (np.ldexp(rng.normal(size=x), rng.integers(-9, 9, x)) for x in [(70, 300), (300, 90)])
    with monkeypatch.context() as plain:
        plain.setattr(runtime, "isa", "portable")
        plain.setattr(_integers, "default_threads", lambda: 1)
        expected = method(a, b)
    monkeypatch.setattr(_integers, "_WORDS_PER_THREAD", 1)
    monkeypatch.setattr(_integers, "_MULTIPLY_ADDS_PER_THREAD", 1)
    for threads in (1, 2, 5):
        monkeypatch.setattr(_integers, "default_threads", lambda threads=threads: threads)
        assert_same_bits(method(a, b), expected)
