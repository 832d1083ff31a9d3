"""The reference against other people's simulators. `make test-all` installs them."""

import numpy as np
import pytest
from families import cancelling, exponent_ranges, words
from simulators import DEVICES, simulated
from support import assert_same_bits, scattered, with_special_values

from sgemmcube import reference, round_to

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    ("engine", "architecture", "m", "k"),
    [("v100", "Volta", 8, 4), ("a100", "Ampere", 16, 16), ("h100", "Hopper", 16, 16)],
)
def test_tensor_cores_against_mmasim(rng, engine, architecture, m, k):
    torch = pytest.importorskip("torch")
    simulator = pytest.importorskip("mmasim.nv_ptx.sim")
    instruction = simulator.MMA(architecture, f"m{m}n8k{k}.f32.f16.f16.f32")

    def operands(exponents, of_c, zeros=0.0):
        a, b = (scattered(rng, shape, *exponents, zeros) for shape in ((m, 48), (48, 8)))
        return a, b, scattered(rng, (m, 8), *of_c, zeros)

    cases = [
        operands((-2, 1), (-2, 6)),
        operands((-24, 14), (-30, 30), zeros=0.3),
        operands((-25, -14), (-149, -30), zeros=0.3),
        operands((-3, 3), (-149, -120), zeros=0.95),
        [with_special_values(rng, x) for x in operands((-3, 3), (120, 127), zeros=0.3)],
        [np.full(shape, -2 + 2**-10, np.float32) for shape in ((m, k), (k, 8), (m, 8))],
    ]
    for a, b, c in cases:
        a, b, acc = a.astype(np.float16), b.astype(np.float16), torch.from_numpy(c)
        for first in range(0, len(b), k):
            step = slice(first, first + k)
            acc = instruction(torch.from_numpy(a[:, step]), torch.from_numpy(b[step]), acc)
        assert_same_bits(reference.mma(a, b, c, engine=engine), acc.numpy())


@pytest.mark.parametrize(("engine", "word_format"), DEVICES)
def test_every_device_and_format_against_mmasim(rng, engine, word_format):
    device = simulated(engine, word_format)
    for exponents in exponent_ranges(word_format):
        for of_c, zeros in [((-149, -120), 0.8), ((-8, 8), 0.1), ((100, 127), 0.3)]:
            a, b = (words(rng, x, word_format, exponents, zeros) for x in ((8, 32), (32, 8)))
            a, b = cancelling(rng, a, b) if rng.random() < 0.3 else (a, b)
            a = round_to(with_special_values(rng, a, rng.integers(2)), word_format)
            c = scattered(rng, (8, 8), *of_c, zeros)
            expected = reference.mma(a, b, c, engine=engine, word_format=word_format)
            np.testing.assert_array_equal(expected, device(a, b, c))


@pytest.mark.parametrize("exponents", [(-2, 1), (-24, 14), (-25, -14)])
def test_sequential_against_apytypes(rng, exponents):
    apytypes = pytest.importorskip("apytypes")
    a, b = (scattered(rng, shape, *exponents).astype(np.float16) for shape in ((9, 300), (300, 7)))
    x, y = (apytypes.APyFloatArray.from_float(words.astype(np.float64), 8, 23) for words in (a, b))
    expected = (x @ y).to_numpy().astype(np.float32)
    assert_same_bits(reference.mma(a, b, engine="sequential"), expected)
