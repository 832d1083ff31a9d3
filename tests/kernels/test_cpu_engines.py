"""The engines of CPUs: fused multiply-adds on FP32 words, and the reversed step of AVX512-BF16."""

from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from families import assert_hard_case_matches, words
from support import assert_same_bits, on_each_kernel_and_the_reference, output_of

import sgemmcube
from sgemmcube import Engine, reference
from sgemmcube._arithmetic.steps import LENGTHS

both = on_each_kernel_and_the_reference("mma", sgemmcube.mma, reference.mma)
AVX512_BF16 = {"engine": "avx512-bf16", "word_format": "bf16"}


@both
def test_measurements_on_a_zen_5(test_data, isa, mma):
    with np.load(test_data / "engines" / "zen5-vdpbf16ps.npz") as cases:
        a, b, c, d = (cases[name] for name in "abcd")
    assert len(d) == 2000
    found = mma(a[:, None], b[..., None], c[:, None, None], **AVX512_BF16)
    np.testing.assert_array_equal(found.ravel(), d)


@both
@pytest.mark.parametrize(
    ("pairs", "c", "expected"),
    [
        ([(1, 1), (-(2**12), 2**12)], 2**24, 1),  # the odd product comes first
        ([(2**-127, 2**100)], 0, 0),
        ([(0, 0)], 2**-127, 0),
        ([(2**-64, 2**-64)], 2**-126, 1.25 * 2**-126),  # a product is not flushed
        ([(2**64, 2**64)], -(2**127), 2**127),  # nor does it overflow
        # 2**-150 is the last bit below 2**-126, since the sum is rounded before it is flushed.
        ([(-(2**-75), 2**-75)], 2**-126, 0),
        ([(-(2**-75), 2**-76)], 2**-126, 2**-126),
    ],
)
def test_the_rule_of_avx512_bf16(isa, mma, pairs, c, expected):
    a, b = np.array(pairs, float).T
    assert mma(a, b, float(c), **AVX512_BF16) == np.float32(expected)


@pytest.mark.usefixtures("isa")
@pytest.mark.parametrize("word_format", ["fp16", "bf16", "fp32"])
def test_reversed_steps_against_the_reference(rng, word_format):
    for length in LENGTHS:
        for rounding, flush in (("nearest", False), ("nearest", True), ("zero", length > 4)):
            engine = Engine("reversed", length, rounding=rounding, flush=flush)
            assert_hard_case_matches(rng, engine, word_format)


@both
@pytest.mark.parametrize("engine", ["sequential", "cube", "910b", Engine("chain", 4)], ids=str)
@pytest.mark.parametrize("scale", [1, 2.0**-126], ids=["normal", "subnormal"])
def test_a_wide_product_is_rounded_only_once(isa, mma, engine, scale):
    """The sum lies just below a tie, which FP64 would round to the tie, and FP32 then up."""
    start = (1 + 2**-23) if scale == 1 else (1 + 2**-22) / 2
    a, b = np.array([start, 2**-12 * (1 + 2**-23)]), np.array([1, 2**-12 * (1 - 2**-23)])
    assert 0 < Fraction(2) ** -24 - Fraction(a[1]) * Fraction(b[1]) < 2**-54
    a, b = (np.tile(x * scale**0.5, (9, 1)) for x in (a, b))
    assert (mma(a, b.T, engine=engine, word_format="fp32") == np.float32(start * scale)).all()


@pytest.mark.usefixtures("isa")
@pytest.mark.parametrize(
    "engine", [Engine("fused", 1, flush=True), Engine("fused", 4, fraction_bits=40)], ids=str
)
@pytest.mark.parametrize("total", [-80, -81, -104, -120])
def test_tiny_fp32_words_on_both_sides_of_the_fast_paths_limit(rng, engine, total):
    """Products that cancel in all but their last bits leave sums in the subnormal range."""
    a, b = np.ones((9, 2), np.float32), np.ones((2, 9), np.float32)
    x = 1 + rng.integers(1, 9, 9) * 2.0**-23
    a[:, 0], a[:, 1], b[0], b[1] = 2 * x - 1, x, -1, x
    a, b = np.ldexp(np.tile(a, 8), -40), np.ldexp(np.tile(b, (8, 1)), total + 40)
    options = {"engine": engine, "word_format": "fp32"}
    assert_same_bits(sgemmcube.mma(a, b, **options), reference.mma(a, b, **options))


@pytest.mark.slow
def test_pytorchs_own_bfloat16_product(rng, tmp_path):
    pytest.importorskip("torch")
    cpu = Path("/proc/cpuinfo")
    if not cpu.exists() or "avx512_bf16" not in cpu.read_text().split():
        pytest.skip("needs a CPU with AVX512-BF16")
    # Most products cancel, so that the order of the sums shows even in a result of 8 bits.
    a, b = (words(rng, shape, "bf16", (-12, 12)) for shape in ((96, 64), (64, 96)))
    order = rng.permutation(128)
    a, b = np.hstack([a, a])[:, order], np.vstack([b, -b])[order]
    np.savez(tmp_path / "operands.npz", a=a, b=b)
    code = f"""
        import torch
        a, b = np.load({str(tmp_path / "operands.npz")!r}).values()
        a, b = (torch.tensor(np.ascontiguousarray(x)).bfloat16() for x in (a, b))
        np.save({str(tmp_path / "c.npy")!r}, (a @ b).float().numpy())
    """
    output_of(code, ONEDNN_MAX_CPU_ISA="AVX512_CORE_BF16", OMP_NUM_THREADS="1")  # and not AMX
    measured = np.load(tmp_path / "c.npy")

    def emulated(engine):
        return sgemmcube.round_to(sgemmcube.mma(a, b, engine=engine, word_format="bf16"), "bf16")

    np.testing.assert_array_equal(emulated("avx512-bf16"), measured)
    assert np.mean(emulated("sequential") != measured) > 0.2
