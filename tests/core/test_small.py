"""The short cut for small products gives what the long way does."""

import warnings

import numpy as np
import pytest
from support import LAYOUTS, assert_same_bits, scattered, uniform, with_special_values

from sgemmcube import RangeError, gemm
from sgemmcube._arithmetic import MODES, RANGE_POLICIES


def outcome(a, b, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            return gemm(a, b, **options), [str(warning.message) for warning in caught]
        except RangeError as error:
            return np.float32(0), [str(error)]


@pytest.mark.usefixtures("isa")
def test_bits_warnings_and_errors(rng):
    for _ in range(300):
        m, k, n = rng.choice([1, 2, 16, 40], 3)
        exponents = [(-3, 3), (-17, 3), (-30, -12), (10, 15)][rng.integers(4)]
        of_a = [(m, k), (m, k), (k,), (3, m, k), (2, 1, m, k)][rng.integers(5)]
        of_b = [(k, n), (k, n), (k,), (3, k, n)][rng.integers(4)]
        a, b = scattered(rng, of_a, *exponents), scattered(rng, of_b, -16, 0, rng.choice([0, 1]))
        a = LAYOUTS[rng.choice(sorted(LAYOUTS))](
            with_special_values(rng, a, rng.choice([0, 0, 0, 1]))
        )
        options = {
            "mode": rng.choice(MODES),
            "range_policy": rng.choice(["check", *RANGE_POLICIES]),
        }
        (short, said), (long, expected) = (
            outcome(a, b, **options),
            outcome(a, b, **options, alpha=1),
        )
        assert_same_bits(short, long)
        assert type(short) is type(long)
        assert said == expected


def test_harmless_small_entries_stay_on_the_short_cut(rng, monkeypatch):
    a = uniform(rng, 64, 64)
    a[3, 5] = 1e-9
    expected = gemm(a, a, alpha=1)
    monkeypatch.setattr("sgemmcube._core.gemm.allocate_result", None)
    assert_same_bits(gemm(a, a), expected)


@pytest.mark.parametrize(
    ("of_a", "of_b"),
    [((9,), (9,)), ((5, 9), (9,)), ((9,), (4, 9, 5)), ((4, 5, 9), (9, 2)), ((4, 5, 9), (4, 9, 2))],
)
def test_vectors_and_short_stacks_take_the_short_cut(rng, monkeypatch, of_a, of_b):
    a, b = uniform(rng, *of_a), uniform(rng, *of_b)
    expected = gemm(a, b, alpha=1)
    monkeypatch.setattr("sgemmcube._core.gemm.allocate_result", None)
    assert_same_bits(gemm(a, b), expected)
