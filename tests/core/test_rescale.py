"""The promise of range_policy="rescale", for all finite FP32 input."""

import itertools
import tracemalloc
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import (
    LAYOUTS,
    assert_same_bits,
    generators,
    modes,
    once,
    scattered,
    sides,
    uniform,
    with_special_values,
)

from sgemmcube import analysis, gemm, reference
from sgemmcube._arithmetic import MODES, Arithmetic
from sgemmcube._core import scans
from sgemmcube._core.policies import rescale
from sgemmcube._files import read_matrix

LARGEST = np.finfo(np.float32).max
exponent_ranges = st.lists(st.integers(-149, 127), min_size=2, max_size=2).map(sorted)


def rescaled(a, b, **options):
    return gemm(a, b, range_policy="rescale", **options)


def coefficient(k):
    return analysis.error_coefficient(k) + 2 * 2.0**-24


def assert_within_bound(c, a, b):
    a, b, k = a.astype(np.float64), b.astype(np.float64), len(b)
    sizes = np.abs(a) @ np.abs(b)
    promised = sizes <= 2.0**127
    bound = coefficient(k) * sizes + k * 2.0**-149
    assert (np.abs(a @ b - c) <= bound)[promised].all()


@pytest.mark.slow
@settings(max_examples=300)
@given(generators, st.tuples(sides, sides, sides), exponent_ranges, exponent_ranges)
def test_the_bound_over_the_whole_exponent_range(rng, shape, of_a, of_b):
    m, k, n = shape
    zeros = rng.choice([0, 0.8])
    a, b = scattered(rng, (m, k), *of_a, zeros), scattered(rng, (k, n), *of_b, zeros)
    assert_within_bound(rescaled(a, b), a, b)


@pytest.mark.parametrize("scale_exponent", [-18, -17, -5, 0, 6, 11, 12, 13, 27, 40])
def test_the_bound_at_every_edge_of_a_band(rng, scale_exponent):
    """Each entry of a row meets one factor alone, so no large product can hide its error."""
    significands = np.float32([1, 1 + 2**-11, 2 - 2**-11, 2 - 2**-11 - 2**-23, 2 - 2**-23])
    significands = np.append(significands, rng.uniform(1, 2, 11).astype(np.float32))
    a = np.ldexp(significands[:, None], -np.arange(64))
    a[:, 0] = rng.permutation(significands)
    b = np.diag(rng.choice(significands, 64))
    c = rescaled(a, b, scale_exponent=scale_exponent)
    exact = a.astype(np.float64) @ b
    assert (np.abs(c - exact) <= coefficient(1) * exact).all()


finite_floats = st.floats(width=32, allow_nan=False, allow_infinity=False)


@settings(max_examples=300)
@given(st.lists(st.tuples(finite_floats, finite_floats), min_size=1, max_size=6))
def test_the_bound_in_exact_arithmetic(pairs):
    pairs = [(x, y) for x, y in pairs if abs(x * y) <= 2.0**124] or [(0.0, 0.0)]
    products = [Fraction(x) * Fraction(y) for x, y in pairs]
    error = abs(Fraction(float(rescaled(*zip(*pairs, strict=True)))) - sum(products))
    k = len(pairs)
    assert error <= Fraction(coefficient(k)) * sum(map(abs, products)) + Fraction(k, 2**149)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [
        "lp_e226.mtx",
        "silero_conv4.npy",
        "pores_1.mtx",
        "bcsstk01.mtx",
        "west0479.mtx",
        "fs_183_1.mtx",
        "hangGlider_2.mtx",
    ],
)
def test_real_matrices_times_their_transposes(test_data, name):
    a, _ = read_matrix(test_data / "matrices" / name)
    assert_within_bound(rescaled(a, a.T), a, a.T)


def test_the_ends_of_fp32():
    assert rescaled([[1, 1e-20]], [[0], [1]]) == pytest.approx(1e-20, rel=2**-23, abs=0)
    assert rescaled([LARGEST], [0.5]) == LARGEST / 2
    assert rescaled([2.0**-149], [2.0**127]) == 2.0**-22
    assert rescaled([2.0**-100], [2.0**-49]) == 2.0**-149
    assert rescaled([LARGEST], [-2]) == -np.inf


@given(generators, st.tuples(sides, sides, sides), modes, st.integers(-13, 14))
def test_inside_the_window_it_gives_the_bits_of_check(rng, shape, mode, highest):
    m, k, n = shape
    a, b = scattered(rng, (m, k), -13, highest), scattered(rng, (k, n), -13, 14)
    assert_same_bits(rescaled(a, b, mode=mode), gemm(a, b, mode))


def test_an_entry_does_not_depend_on_other_rows_and_columns(rng):
    a, b = scattered(rng, (6, 40), -100, 20), scattered(rng, (40, 5), -100, 20)
    a[0], b[:, 0] = scattered(rng, (2, 40), -70, -60)
    alone = [[rescaled(row, column) for column in b.T] for row in a]
    assert_same_bits(rescaled(a, b), np.array(alone))


def test_slabs_change_no_bit(rng, monkeypatch):
    a, b = scattered(rng, (2, 30, 9), -70, 0, zeros=0.6), scattered(rng, (9, 31), -70, 0, zeros=0.6)
    a, b = with_special_values(rng, a, 9), with_special_values(rng, b, 9)
    monkeypatch.setattr(scans, "_SLAB_SIDE", 4)
    assert_same_bits(rescaled(a, b), reference.gemm(a, b, range_policy="rescale"))


def test_only_rows_columns_and_bands_with_entries_are_multiplied(rng, monkeypatch):
    shapes, multiply = [], rescale.multiply

    def recording(a, b, c, *rest):
        shapes.append(c.shape)
        return multiply(a, b, c, *rest)

    monkeypatch.setattr(rescale, "multiply", recording)
    a, b = uniform(rng, 30, 20) + 2, uniform(rng, 20, 40) + 2
    a[[3, 4], 0], b[0, 9] = 1e-30, 1e-12
    assert_within_bound(rescaled(a, b), a, b)
    assert shapes == [(30, 40), (30, 1), (2, 40), (2, 1)]


@pytest.mark.parametrize("layout", LAYOUTS)
def test_only_the_columns_with_further_bands_are_copied(layout):
    b = np.ones((1000, 1000), np.float32)
    b[0, [3, 900]] = 1e-20
    a, b = np.ones((2, 1000), np.float32), LAYOUTS[layout](b)
    tracemalloc.start()
    gemm(a, b, range_policy="rescale")
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < b.nbytes / 8


def in_one_band(rng, shape, axis, binades):
    """Each row or column fills at most one band, anywhere in FP32's range; some are all zero."""
    lines = [1 if i == axis % len(shape) else size for i, size in enumerate(shape)]
    x = scattered(rng, shape, min(2 - binades, 0), 0).astype(np.float64)
    x *= np.ldexp(1.0, rng.integers(-150, 128, lines)) * (rng.random(lines) > 0.1)
    return x.astype(np.float32)


@pytest.mark.usefixtures("isa")
@pytest.mark.parametrize(
    "shape",
    [
        (33, 40, 50),
        (1, 70, 1050),
        (5, 20, 19),
        (1050, 20, 2),
        (20, 7, 150),
        (40, 3, 2),
        (1, 300, 1),
    ],
    ids=str,
)
def test_one_band_gives_the_bits_of_the_reference_in_one_product(shape, monkeypatch):
    monkeypatch.setattr(rescale, "multiply", None)
    rng, (m, k, n) = np.random.default_rng(shape), shape
    for of_a, of_b in [((), ()), ((2, 1), (2,)), ((4,), ())]:
        options = {
            "mode": rng.choice(MODES),
            "scale_exponent": int(rng.choice([12, 12, -5, 6, 27])),
            "scheme": rng.choice(["fp16x3", "fp16x3", "fp16x3", "fp16x2"]),
        }
        windows = [x.window for x in Arithmetic.from_options(**options).splittings]
        a = in_one_band(rng, (*of_a, m, k), -1, windows[0].binades - 1)
        b = in_one_band(rng, (*of_b, k, n), -2, windows[1].binades - 1)
        expected = once(reference.gemm, a, b, range_policy="rescale", **options)
        a, b = (LAYOUTS[rng.choice(sorted(LAYOUTS))](x) for x in (a, b))
        out = np.empty(expected.shape, np.float32, order="F")
        assert_same_bits(rescaled(a, b, **options), expected)
        assert_same_bits(rescaled(a, b, out=out, **options), expected)


@pytest.mark.usefixtures("isa")
@pytest.mark.parametrize(
    ("scheme", "scale_exponent"), [("fp16x3", 12), ("fp16x3", 3), ("fp16x1", 0)]
)
@pytest.mark.parametrize("exponent", [-120, -100, 0, 127])
def test_the_driver_and_the_reference_agree_on_where_one_band_ends(
    scheme, scale_exponent, exponent
):
    options = {"scheme": scheme, "scale_exponent": scale_exponent}
    window = Arithmetic.from_options(**options).splittings[0].window
    significands = np.float32([1, 2 - 2**-11 - 2**-23, 2 - 2**-11, 2 - 2**-23])
    b = np.diag(np.float32([0.75, 0.75]))
    for largest, least, deeper in itertools.product(significands, significands, (-1, 0, 1)):
        a = np.ldexp([[largest, least]], [exponent, exponent - window.binades - deeper])
        expected = once(reference.gemm, a, b, range_policy="rescale", **options)
        assert_same_bits(rescaled(a, b, **options), expected)
