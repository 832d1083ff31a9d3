"""The automatic choices, at their thresholds, and that the methods follow them."""

import re

import numpy as np
import pytest
from support import assert_same_bits, scattered, uniform

from sgemmcube import RangeError, methods


def below(x):
    return np.nextafter(np.float32(x), 0)


@pytest.mark.parametrize(
    ("entry", "auto", "strict"),
    [
        (65504, "fp16", "fp16"),
        (-65504.004, "bf16", "bf16"),
        (3.1e-5, "fp16", "fp16"),
        (-below(3.1e-5), "fp16", "bf16"),
        (0, "fp16", "bf16"),
        (np.inf, "bf16", "bf16"),
        (np.nan, "fp16", "fp16"),
    ],
)
def test_ape(rng, entry, auto, strict):
    x, y = scattered(rng, (2, 4, 40), -3, 3, zeros=0)
    x[1, 2] = entry
    for a, b in ((x, y.T), (y, x.T)):
        assert methods.ape_choice(a, b) == auto
        for rule, chosen in (("auto", auto), ("strict", strict)):
            assert methods.ape_choice(a, b, word_format=rule) == chosen
            expected = methods.ape(a, b, word_format=chosen)
            assert_same_bits(methods.ape(a, b, word_format=rule), expected)


@pytest.mark.parametrize(
    ("entries", "word_format", "shift"),
    [
        ([2**-15, 1e9], "fp16", 0),
        ([-below(2**-15), 1.9], "fp16", 14),
        ([2**-16, -1.9], "fp16", 14),
        ([below(2**-16), 1], "tf32", 0),
        ([2**-16, 2], "tf32", 0),
        ([2**-149, 2**-140], "fp16", 154),
        ([0, 1], "tf32", 0),
        ([0, 0], "tf32", 0),
        ([np.nan, 1], "fp16", 0),
        ([np.nan, 2**-20], "fp16", 34),
        ([np.inf, 1], "fp16", 0),
        ([np.inf, 2**-16], "tf32", 0),
    ],
)
def test_cumpsgemm_looks_at_each_matrix(entries, word_format, shift):
    assert methods.cumpsgemm_choice(entries, [1, 1]) == (word_format, 64, shift, 0)
    assert methods.cumpsgemm_choice([1, 1], entries) == (word_format, 64, 0, shift)


def test_one_matrix_forces_tf32_on_both():
    assert methods.cumpsgemm_choice([2**-20, 2**-20], [0, 1]) == ("tf32", 64, 0, 0)


def test_cumpsgemm_splits_k_only_for_small_results():
    a = np.ones((2048, 1))
    assert methods.cumpsgemm_choice(a, a.T).split_k is None
    assert methods.cumpsgemm_choice(a, a[1:].T).split_k == 64


def test_cumpsgemm_runs_its_choice(rng):
    a, b = scattered(rng, (5, 300), 8, 14, zeros=0), scattered(rng, (300, 4), 8, 14, zeros=0)
    expected = methods.ootomo_yokota(a, b, split_k=64, engine="h100")
    assert_same_bits(methods.cumpsgemm(a, b, engine="h100"), expected)
    scaled = methods.cumpsgemm(np.ldexp(a, -100), np.ldexp(b, -50), engine="h100")
    assert_same_bits(scaled, np.ldexp(expected, -150))
    b[7, 1] = 0
    expected = methods.ootomo_yokota(a, b, word_format="tf32", split_k=64)
    assert_same_bits(methods.cumpsgemm(a, b), expected)


def test_a_choice_that_overflows_is_an_error():
    with pytest.raises(RangeError, match=r"b\[1\] = 70000.0 overflows the high FP16 word"):
        methods.cumpsgemm([1, 1], [1, 70000])
    with pytest.raises(RangeError, match=r"a\[0\] = 32784.0 overflows the low FP16 word"):
        methods.ape([32784], [1])


@pytest.mark.parametrize(("error_bound", "level"), [(0.1, 1), (1e-3, 2), (1e-5, 3), (1e-7, 4)])
def test_mixpert_takes_the_cheapest_level(rng, error_bound, level):
    a, b = uniform(rng, 9, 80), uniform(rng, 80, 9)
    assert methods.mixpert_choice(a, b, error_bound=error_bound) == level
    c = methods.mixpert(a, b, error_bound=error_bound)
    assert_same_bits(c, methods.mixpert(a, b, level=level))
    assert methods.mixpert_choice(np.sign(a), np.sign(b), error_bound=error_bound) == 1


@pytest.mark.slow
def test_mixpert_keeps_its_bound_and_wastes_little(rng):
    """Between equal numbers nothing cancels, so the error can come close to the bound."""
    closest = 0
    for x, y in np.abs(scattered(rng, (40, 2), -9, 9, zeros=0)).astype(float):
        for error_bound in np.geomspace(1e-7, 0.1, 12):
            error = abs(float(methods.mixpert([x], [y], error_bound=error_bound)) / (x * y) - 1)
            closest = max(closest, error / error_bound)
    assert 0.9 < closest <= 1


def test_a_bound_out_of_reach_is_an_error_that_gives_one_within_it(rng):
    a, b = uniform(rng, 9, 80), uniform(rng, 80, 9)
    with pytest.raises(ValueError, match="no level meets error_bound=1e-06") as error:
        methods.mixpert(a, b, level=2, error_bound=1e-6)
    offered = float(re.search(r"level 2 is sure of (\S+)", str(error.value))[1])
    assert methods.mixpert_choice(a, b, error_bound=offered) == 2
    assert methods.mixpert_choice(a, b, error_bound=0.98 * offered) == 3
