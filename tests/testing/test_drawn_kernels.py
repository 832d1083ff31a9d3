"""Kernels drawn at random: no correct one fails, and planted bugs do, on every kind of data."""

import numpy as np
import pytest
from kernel_cases import (
    BUGS,
    DATA,
    correct_fp32_kernel,
    correct_word_kernel,
    draw,
    in_narrow_parts,
    random_order,
    stored,
    without_fma,
)
from support import quick_then_slow

from sgemmcube import round_to
from sgemmcube._core.gemm_call import GemmCall

WORD_FORMATS = [None, None, None, "fp16", "fp16", "bf16", "tf32", "e4m3", "e5m2"]
SIGNED_AND_DENSE = ["normal", "uniform", "log-normal", "outliers"]


def drawn_correct_case(rng, kind, longest):
    """Return a description, and the call of a correct kernel."""
    m, n = rng.choice([1, 2, 5, 8, 16, 33, 48], 2)
    k, words = int(longest ** rng.random()), rng.choice(WORD_FORMATS)
    a, b = draw(kind, rng, m, k, n, words)
    name, kernel = correct_word_kernel(rng, k, words) if words else correct_fp32_kernel(rng, k)
    d, epilogue = kernel(a, b), ()
    if rng.random() < 0.3:
        c, (alpha, beta) = rng.standard_normal(n, np.float32), rng.standard_normal(2, np.float32)
        d, epilogue = alpha * d + beta * c, (c, alpha, beta)
    output = rng.choice([None, None, "fp16", "bf16"])
    call = GemmCall.read(stored(a, words), stored(b, words), stored(d, output), *epilogue)
    return f"{name}: {m} x {k} x {n}, {words} to {output}", call


@pytest.mark.parametrize("seed", quick_then_slow(range(8)))
@pytest.mark.parametrize("kind", DATA)
def test_no_correct_kernel_fails(kind, seed):
    rng = np.random.default_rng([seed, list(DATA).index(kind)])
    for _ in range(40 if seed else 12):
        description, call = drawn_correct_case(rng, kind, 8192 if seed else 1024)
        assert call.judge().accurate, description


@pytest.mark.parametrize("seed", quick_then_slow(range(3)))
@pytest.mark.parametrize("kind", DATA)
def test_no_correct_kernel_fails_in_fp64_but_a_few_lost_bits_do(kind, seed):
    rng = np.random.default_rng([seed, list(DATA).index(kind)])
    k = int(rng.integers(500, 4000 if seed else 1000))
    a, b = (x.astype(np.float64) for x in DATA[kind](rng, 8, k, 8))
    for multiply in np.matmul, without_fma:
        name, kernel = random_order(rng, k, multiply)
        assert not fails(kernel(a, b), a, b), name
    assert fails(a @ b + 2.0**-40 * abs(a) @ abs(b), a, b)


def fails(d, a, b):
    return not GemmCall.read(a, b, d).judge().accurate


@pytest.mark.parametrize("seed", quick_then_slow(range(3)))
@pytest.mark.parametrize("kind", [*SIGNED_AND_DENSE, "sparse", "Fourier", "attention"])
def test_bugs_that_lose_bits_fail(kind, seed):
    rng = np.random.default_rng(seed)
    a, b = draw(kind, rng, 24, 48 * int(rng.integers(4, 20)) + 32, 24)
    assert [name for name, kernel in BUGS.items() if not fails(kernel(a, b), a, b)] == []


@pytest.mark.parametrize("words", [None, "fp16", "bf16"])
@pytest.mark.parametrize("kind", DATA)
def test_gross_bugs_fail_on_any_data(rng, kind, words):
    a, b = draw(kind, rng, 20, 200, 20, words)
    right = correct_word_kernel(rng, 200, words)[1] if words else correct_fp32_kernel(rng, 200)[1]
    d = right(a, b)
    moved, largest = d.copy(), np.abs(a) @ np.abs(b)
    moved.flat[largest.argmax()] += 1e-3 * largest.max()
    lost = np.arange(200) != (np.abs(a).sum(0) * np.abs(b).sum(1)).argmax()
    assert not fails(d, a, b)
    assert fails(moved, a, b)
    assert fails(a[:, lost] @ b[lost], a, b)


@pytest.mark.parametrize("words", ["fp16", "bf16"])
@pytest.mark.parametrize("kind", SIGNED_AND_DENSE)
def test_bugs_in_a_16_bit_result_fail(rng, kind, words):
    a, b = draw(kind, rng, 24, int(rng.integers(500, 4096)), 24, words)
    for d in in_narrow_parts(a, b, words), round_to(a @ b, words, "zero"):
        assert fails(*(stored(x, words) for x in (d, a, b)))
