"""`mma` on every engine: against hardware, against the reference, and on worked cases."""

import numpy as np
import pytest
from families import NAMED, WITH_FP16, assert_hard_case_matches, random_record, words
from hypothesis import given, settings
from hypothesis import strategies as st
from support import (
    assert_same_bits,
    depths,
    generators,
    layouts,
    on_each_kernel_and_the_reference,
    once,
    quick_then_slow,
    scattered,
    sides,
    with_special_values,
)

import sgemmcube
from sgemmcube import Engine, reference
from sgemmcube._arithmetic import ENGINES, WORD_FORMATS

pytestmark = pytest.mark.usefixtures("isa")


def tensor_core(length, fraction_bits):
    return Engine("fused", length, rounding="zero", fraction_bits=fraction_bits)


both = on_each_kernel_and_the_reference("mma", sgemmcube.mma, reference.mma)
tensor_cores = st.sampled_from([1, 2, 4, 8, 16]).flatmap(
    lambda length: st.builds(tensor_core, st.just(length), st.integers(1, 30 - length.bit_length()))
)
WIDEST = [tensor_core(1, 29), tensor_core(2, 28), tensor_core(4, 27), tensor_core(8, 26), "h100"]


@both
@pytest.mark.parametrize("engine", ["v100", "a100", "h100"])
def test_hardware_measurements(test_data, engine, mma):
    with np.load(test_data / "tensor-cores" / f"{engine}.npz") as cases:
        a, b, c, d = (cases[name] for name in "abcd")
    assert len(d) == 5000
    assert_same_bits(mma(a[:, None], b[..., None], c[:, None, None], engine=engine).ravel(), d)


@settings(max_examples=150)
@given(
    generators,
    st.tuples(sides, depths, sides),
    layouts,
    st.sampled_from(WITH_FP16) | tensor_cores,
    st.sampled_from([(-26, -13), (-24, 14), (-1, 0), (12, 14)]),
    st.sampled_from([None, (-149, -120), (-60, -20), (-5, 5), (25, 40), (120, 127)]),
    st.sampled_from([0, 0.5, 0.97]),
    st.integers(0, 1),
)
def test_against_the_reference(rng, shape, layout, engine, exponents, of_c, zeros, specials):
    m, k, n = shape
    a, b = (
        with_special_values(rng, scattered(rng, size, *exponents, zeros), specials).astype("f2")
        for size in ((m, k), (k, n))
    )
    c = of_c and with_special_values(rng, scattered(rng, (m, n), *of_c), specials)
    actual = sgemmcube.mma(layout(a), layout(b), c, engine=engine, threads=2)
    assert_same_bits(actual, once(reference.mma, a, b, c, engine=engine))


@pytest.mark.parametrize("engine", [*WIDEST, "v100", "a100"], ids=str)
@pytest.mark.parametrize("sign", [1, -1])
def test_the_widest_sums(rng, engine, sign):
    """Every significand is near 2, and every exponent equal: past 32 bits in the widest records."""
    a, b = (2 - rng.integers(1, 9, shape) / 1024 for shape in ((20, 16), (16, 20)))
    a, b = (sign * a).astype("f2"), b.astype("f2")
    c = (sign * rng.uniform(1.5, 2, (20, 20))).astype("f4")
    assert_same_bits(
        sgemmcube.mma(a, b, c, engine=engine), once(reference.mma, a, b, c, engine=engine)
    )


@both
@pytest.mark.parametrize(
    ("engine", "ulps"),
    [("cube", 3), ("cube-rz", 2), ("sequential", 0), ("v100", 0), ("a100", 0), ("h100", 1)],
)
def test_each_engine_rounds_in_its_own_way(mma, engine, ulps):
    """Seven products of 3/8 ulp each, onto 1: 2.625 ulp, or 1.75 if truncated to quarters."""
    a, b = np.full(7, 3 * 2.0**-13, "f2"), np.full(7, 2.0**-13, "f2")
    assert mma(a, b, np.float32(1), engine=engine) == 1 + ulps * 2.0**-23


@both
@pytest.mark.parametrize("engine", WITH_FP16)
def test_zeros_inf_and_nan(mma, engine):
    inf, nan = np.inf, np.nan
    a = np.array([[1, -1], [inf, 1], [inf, -inf], [nan, 0], [-0.0, -0.0], [1, 1]], "f2")
    b = np.array([[1, 0], [1, 1]], "f2")
    c = np.array([[0, 1], [1, 1], [0, 0], [0, 0], [-0.0, 1e-45], [-inf, nan]], "f4")
    least = 0 if engine == "mi200" else 1e-45  # it flushes
    expected = [[0, 0], [inf, nan], [nan, nan], [nan, nan], [0, least], [-inf, nan]]
    assert_same_bits(mma(a, b, c, engine=engine), np.array(expected, "f4"))


HARDWARE = {
    **dict.fromkeys(["a100-bf16", "a100-tf32", "ada-e4m3", "ada-e5m2"], 5000),
    **dict.fromkeys(["h100-bf16", "h100-tf32", "h100-e4m3", "h100-e5m2"], 5000),
    **{"a100-fp16-chained": 86, "mi300x-fp16": 10, "mi300x-bf16": 8, "mi300x-tf32": 9},
}


@both
@pytest.mark.parametrize("name", HARDWARE)
def test_hardware_measurements_in_other_formats_and_chains(test_data, name, mma):
    engine, word_format, *_ = name.split("-")
    with np.load(test_data / "engines" / f"{name}.npz") as cases:
        a, b, c, d = (cases[name] for name in "abcd")
    assert len(d) == HARDWARE[name]
    found = mma(a[:, None], b[..., None], c[:, None, None], engine=engine, word_format=word_format)
    np.testing.assert_array_equal(found.ravel(), d)


WITHOUT_GOLDEN_BITS = {("b200", "e4m3"), ("b200", "e5m2")} | {
    (engine, word_format)
    for engine, word_format in NAMED
    if engine in ("910b", "avx512-bf16") or word_format in ("hf32", "fp32")
}


@both
def test_golden_bits_of_every_engine_and_format(test_data, mma):
    with np.load(test_data / "engines" / "golden.npz") as golden:
        for engine, word_format in sorted(set(NAMED) - WITHOUT_GOLDEN_BITS):
            a, b, c, d = (golden[f"{word_format}.{name}"] for name in ("a", "b", "c", engine))
            assert_same_bits(mma(a, b, c, engine=engine, word_format=word_format), d)


@pytest.mark.parametrize("word_format", quick_then_slow(WORD_FORMATS))
def test_the_whole_family_against_the_reference(rng, word_format):
    for _ in range(60):
        assert_hard_case_matches(rng, random_record(rng, floors=True), word_format)


@pytest.mark.parametrize(("engine", "word_format"), NAMED)
def test_named_engines_against_the_reference(rng, engine, word_format):
    for _ in range(20 if engine == "mi300x" else 4):
        assert_hard_case_matches(rng, engine, word_format)


@both
@pytest.mark.parametrize(
    ("word_format", "length"), [("fp16", 16), ("bf16", 16), ("hf32", 8), ("fp32", 4)]
)
def test_the_910b_rounds_once_in_each_step(mma, word_format, length):
    """Two products of half an ulp of 1 count only if they share a step."""
    for second, ulps in ((length - 1, 1), (length, 0)):
        a = np.zeros(32)
        a[[0, second]] = 2**-12
        assert mma(a, a, 1, engine="910b", word_format=word_format) == 1 + ulps * 2**-23


@pytest.mark.parametrize("length", [1, 4, 32])
@pytest.mark.parametrize("fraction_bits", [24, 25, 40])
@pytest.mark.parametrize("rounding", ["nearest", "zero"])
def test_the_widest_sums_of_the_family(rng, length, fraction_bits, rounding):
    engine = Engine("fused", length, rounding=rounding, fraction_bits=fraction_bits)
    a, b = ((2 - rng.integers(1, 9, shape) / 1024) for shape in ((9, 32), (32, 20)))
    a[::2] *= -1
    c = np.sign(a[:, :1]) * rng.uniform(1.5, 2, (9, 20)).astype("f4")
    assert_same_bits(
        sgemmcube.mma(a, b, c, engine=engine), once(reference.mma, a, b, c, engine=engine)
    )


@both
@pytest.mark.parametrize("columns", [1, 20])
@pytest.mark.parametrize(
    ("rounding", "pairs", "c", "expected"),
    [
        # 2**30 cancels, and leaves what FP64 would have lost beside it.
        ("nearest", [(2**15, 2**15), (2**-24, 2**-24), (-(2**15), 2**15)], 0, 2**-48),
        # Just above and just below a tie, by less than FP64 can see.
        ("nearest", [(8, 8), (2**-24, 2**-24)], 2**30, 2**30 + 128),
        ("nearest", [(8, 24), (-(2**-24), 2**-24)], 2**30, 2**30 + 128),
        ("nearest", [(8, 8), (2**-24, 2**-24), (-(2**-24), 2**-24)], 2**30, 2**30),
        ("nearest", [(1, 1), (2**-12, 2**-12)], 2**-149, 1 + 2**-23),
        ("zero", [(2**15, 2**15), (-(2**-24), 2**-24)], 0, 2**30 - 64),
        ("zero", [(1, 1)], -(2**-90), 1 - 2**-24),
    ],
)
def test_exact_sums_that_fp64_gets_wrong(mma, columns, rounding, pairs, c, expected):
    a, b = np.array(pairs, "f2").T
    d = mma(
        np.tile(a, (columns, 1)),
        np.tile(b, (columns, 1)).T,
        c,
        engine=Engine("fused", rounding=rounding),
    )
    assert (d == np.float32(expected)).all()


@both
def test_overflow_toward_zero(mma):
    def largest_sum(engine):
        return mma([2.0**64, 2.0**64], [2.0**63, 2.0**63], engine=engine, word_format="bf16")

    assert largest_sum("a100") == largest_sum(Engine("fused", rounding="zero")) == np.inf
    assert (
        largest_sum("cube-rz") == largest_sum(Engine("tree", rounding="zero")) == np.finfo("f4").max
    )


def test_the_mi300x_rounds_down_before_it_rounds_to_nearest(rng):
    """Small dots, of few bits, leave totals within a few units of a tie."""
    a = np.ldexp(rng.choice([-1.0, 1, 0], (40, 8)), rng.choice([-12, -13, -20, -21, -22], (40, 8)))
    b = np.ldexp(rng.choice([-1.0, 1], (8, 200)), rng.choice([-11, -12], (8, 200)))
    c = rng.choice([-1, 1], (40, 200)) * (
        rng.choice([1, 2], 200) + rng.integers(-3, 3, 200) / 2**23
    )
    d = sgemmcube.mma(a, b, c, engine="mi300x")
    assert_same_bits(d, once(reference.mma, a, b, c, engine="mi300x"))
    assert (d != sgemmcube.mma(a, b, c, engine="cube-fused")).any()


@pytest.mark.parametrize("engine", ["a100", "h100", "mi300x"])
@pytest.mark.parametrize("exponents", [(-52, 51), (-53, 51), (-52, 52)], ids=str)
def test_a_zero_beside_the_greatest_safe_word_outweighs_no_product(rng, engine, exponents):
    least, greatest = (words(rng, (13, 32), "bf16", (e, e), zeros=0) for e in exponents)
    a = np.where(np.arange(32) % 3 == 0, greatest, least)
    b = np.where(np.arange(32) % 3 == 0, 0, least).T
    options = {"engine": engine, "word_format": "bf16"}
    for x, y in ((a, b), (b.T, a.T), (greatest, greatest.T)):
        assert_same_bits(sgemmcube.mma(x, y, **options), once(reference.mma, x, y, **options))


@pytest.mark.parametrize(
    "engine",
    [
        *("a100", "h100", "mi200", "mi300x", "cube-tree", "cube-fused"),
        sgemmcube.Engine("fused", 1, fraction_bits=20),
        sgemmcube.Engine("fused", 4, fraction_bits=30),
    ],
    ids=str,
)
def test_tiny_words_on_both_sides_of_the_limit_that_the_other_operand_sets(rng, engine):
    has_hf32 = engine not in ENGINES or WORD_FORMATS["hf32"] in ENGINES[engine]
    word_format = "bf16" if engine == "mi200" else "hf32" if has_hf32 else "tf32"
    options = {"engine": engine, "word_format": word_format}
    for least, total in [(-126, -104), (-127, -104), (-80, -104), (-80, -105), (-80, -125)]:
        a = words(rng, (5, 32), word_format, (least, least + 2), zeros=0.3)
        b = words(rng, (32, 9), word_format, (total - least, total - least + 2), zeros=0.3)
        for x, y in ((a, b), (b.T, a.T)):
            assert_same_bits(sgemmcube.mma(x, y, **options), once(reference.mma, x, y, **options))


@pytest.mark.parametrize("drain", [None, 48, 200])
@pytest.mark.parametrize("engine", ["cube", "a100"])
def test_block_rows_that_find_bs_words_ready(rng, engine, drain):
    a, b = (scattered(rng, shape, -6, 3).astype("f2") for shape in ((720, 210), (210, 17)))
    c, options = scattered(rng, (720, 17), -6, 3), {"engine": engine, "drain": drain}
    expected = once(reference.mma, a, b, c, **options)
    assert_same_bits(sgemmcube.mma(a, b, c, threads=1, **options), expected)
