"""The shortcut for small products gives what the usual way does."""

import pickle
import warnings
from unittest import mock

import numpy as np
import pytest
from support import LAYOUTS, assert_same_bits, scattered, uniform, with_special_values

from sgemmcube import RangeError, gemm
from sgemmcube._arithmetic import MODES, RANGE_POLICIES


def the_usual_way(a, b, **options):
    with mock.patch("sgemmcube._core.gemm.multiply_small", return_value=None):
        return gemm(a, b, **options)


def outcome(multiply, a, b, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            return multiply(a, b, **options), [str(warning.message) for warning in caught]
        except RangeError as error:
            return np.float32(0), [str(error)]


@pytest.mark.usefixtures("isa")
def test_bits_warnings_and_errors(rng):
    for _ in range(300):
        m, k, n = rng.choice([1, 2, 16, 40], 3)
        k = rng.choice([k, k, k, 300])
        exponents = [(-3, 3), (-17, 3), (-30, -12), (10, 15)][rng.integers(4)]
        of_a = [(m, k), (m, k), (k,), (5, m, k), (2, 1, m, k)][rng.integers(5)]
        of_b = [(k, n), (k, n), (k,), (5, k, n)][rng.integers(4)]
        a, b = scattered(rng, of_a, *exponents), scattered(rng, of_b, -16, 0, rng.choice([0, 1]))
        a = LAYOUTS[rng.choice(sorted(LAYOUTS))](
            with_special_values(rng, a, rng.choice([0, 0, 0, 1]))
        )
        options = {
            "mode": rng.choice(MODES),
            "range_policy": rng.choice(["check", *RANGE_POLICIES]),
        }
        (short, said), (long, expected) = (
            outcome(gemm, a, b, **options),
            outcome(the_usual_way, a, b, **options),
        )
        assert_same_bits(short, long)
        assert type(short) is type(long)
        assert said == expected


def test_small_entries_that_cost_nothing_stay_on_the_shortcut(rng, monkeypatch):
    a = uniform(rng, 64, 64)
    a[3, 5] = 1e-9
    expected = the_usual_way(a, a)
    monkeypatch.setattr("sgemmcube._core.gemm.allocate_result", None)
    assert_same_bits(gemm(a, a), expected)


@pytest.mark.parametrize(
    ("of_a", "of_b"),
    [
        ((9,), (9,)),
        ((5, 9), (9,)),
        ((9,), (4, 9, 5)),
        ((4, 5, 9), (9, 2)),
        ((4, 5, 9), (4, 9, 2)),
        ((900,), (900,)),
        ((2, 5, 1, 90), (90,)),
    ],
)
@pytest.mark.parametrize("one", [1.0, 1, np.float32(1)], ids=repr)
def test_vectors_and_short_stacks_take_the_shortcut(rng, monkeypatch, of_a, of_b, one):
    a, b = uniform(rng, *of_a), uniform(rng, *of_b)
    expected = the_usual_way(a, b)
    monkeypatch.setattr("sgemmcube._core.gemm.allocate_result", None)
    assert_same_bits(gemm(a, b, alpha=one, beta=0 * one), expected)


def test_unpickled_arrays_take_the_shortcut(rng, monkeypatch):
    """Their dtype equals NumPy's own float32, but is another object."""
    a = pickle.loads(pickle.dumps(uniform(rng, 9, 9)))
    expected = the_usual_way(a, a)
    monkeypatch.setattr("sgemmcube._core.gemm.allocate_result", None)
    assert_same_bits(gemm(a, a), expected)
