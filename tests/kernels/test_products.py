"""Every kernel against the reference, to the bit."""

import itertools
from dataclasses import replace
from unittest import mock

import numpy as np
import pytest
from families import WITH_FP16, random_record
from hypothesis import given, settings
from hypothesis import strategies as st
from support import (
    assert_same_bits,
    blockings,
    depths,
    generators,
    layouts,
    modes,
    on_each_kernel_and_the_reference,
    once,
    quick_then_slow,
    scattered,
    sides,
    uniform,
    with_special_values,
)

import sgemmcube
from sgemmcube import Blocking, reference
from sgemmcube._arithmetic import ENGINES, MODES, SCHEMES, Arithmetic
from sgemmcube._core import shortcut
from sgemmcube._core.scheduling import dispatch
from sgemmcube._core.scheduling import schedule as scheduler
from sgemmcube._core.scheduling.execution import Execution

pytestmark = pytest.mark.usefixtures("isa")

shapes = st.tuples(sides, depths, sides)
schedules = st.fixed_dictionaries(
    {"pipeline": st.sampled_from(["double", "single"]), "threads": st.integers(1, 4)}
)
FP16_SCHEMES = [name for name in SCHEMES if name.startswith("fp16")]
GOLDEN_CASES = ["tail", "two_groups", "small_blocks", "subnormal_words", "unscaled"]


def forget_schedules():
    for cached in (dispatch._schedule, dispatch.make_program, shortcut._prepare):
        cached.cache_clear()


def operands(rng, shape, lowest, highest):
    m, k, n = shape
    return scattered(rng, (m, k), lowest, highest), scattered(rng, (k, n), lowest, highest)


def assert_matches_reference(a, b, schedule, **arithmetic):
    expected = once(reference.gemm, a, b, **arithmetic)
    assert_same_bits(sgemmcube.gemm(a, b, **arithmetic, **schedule), expected)


@on_each_kernel_and_the_reference("gemm", sgemmcube.gemm, reference.gemm)
@pytest.mark.parametrize("case", GOLDEN_CASES)
@pytest.mark.filterwarnings("ignore::sgemmcube.RangeWarning")
def test_golden_bits(test_data, case, gemm):
    with np.load(test_data / "golden.npz") as golden:
        scale_exponent, bk, n_fused = golden[f"{case}.settings"]
        options = {"scale_exponent": scale_exponent, "blocking": Blocking(bk=bk, n_fused=n_fused)}
        for mode in MODES:
            c = gemm(golden[f"{case}.a"], golden[f"{case}.b"], mode, **options)
            assert_same_bits(c, golden[f"{case}.{mode}"])


@settings(max_examples=150)
@given(generators, shapes, layouts, layouts, modes, blockings, schedules)
def test_any_shape_layout_and_schedule(rng, shape, of_a, of_b, mode, blocking, schedule):
    a, b = operands(rng, shape, -6, 3)
    assert_matches_reference(of_a(a), of_b(b), schedule, mode=mode, blocking=blocking)


@settings(max_examples=60)
@given(
    generators,
    shapes,
    modes,
    blockings,
    schedules,
    st.sampled_from(FP16_SCHEMES),
    st.sampled_from(WITH_FP16),
    st.integers(-18, 40),
    st.sampled_from(["ignore", "saturate"]),
    st.sampled_from([(-28, -12), (-20, 5), (-3, 0), (5, 16)]),
)
def test_any_fp16_arithmetic(
    rng, shape, mode, blocking, schedule, scheme, engine, scale_exponent, policy, exponents
):
    a, b = operands(rng, shape, *exponents)
    arithmetic = {"mode": mode, "scheme": scheme, "engine": engine, "blocking": blocking}
    range_options = {"scale_exponent": scale_exponent, "range_policy": policy}
    assert_matches_reference(
        with_special_values(rng, a), b, schedule, **arithmetic, **range_options
    )


@pytest.mark.parametrize("engine", quick_then_slow(ENGINES))
def test_every_scheme_on_every_engine_that_has_its_words(rng, engine):
    a, b = operands(rng, (9, 100, 17), -8, 2)
    options = {"engine": engine, "blocking": Blocking(bk=32, n_fused=2)}
    schemes = [name for name, scheme in SCHEMES.items() if scheme.word_format in ENGINES[engine]]
    for mode, scheme in itertools.product(MODES, schemes):
        assert_matches_reference(a, b, {}, mode=mode, scheme=scheme, **options)


@settings(max_examples=30)
@given(generators, modes, blockings, schedules, st.sampled_from(sorted(SCHEMES)))
def test_any_record_under_any_blocking(rng, mode, blocking, schedule, scheme):
    a, b = operands(rng, (rng.integers(1, 35), rng.integers(1, 170), rng.integers(1, 50)), -9, 3)
    options = {"mode": mode, "scheme": scheme, "blocking": blocking, "range_policy": "ignore"}
    assert_matches_reference(a, b, schedule, engine=random_record(rng), **options)


@pytest.mark.slow
@settings(max_examples=60)
@given(
    generators,
    shapes,
    modes,
    blockings,
    schedules,
    st.sampled_from(sorted(set(SCHEMES) - set(FP16_SCHEMES))),
    st.sampled_from(["cube", "cube-rz", "sequential", "cube-tree", "cube-fused", "a100", "mi300x"]),
    # Products that underflow or overflow FP32 show whether the multiply-add is fused.
    st.sampled_from([(-4, 2), (-78, -66), (-70, -58), (59, 64), (-149, 127)]),
)
def test_any_bf16_or_tf32_arithmetic(
    rng, shape, mode, blocking, schedule, scheme, engine, exponents
):
    a, b = operands(rng, shape, *exponents)
    arithmetic = {"mode": mode, "scheme": scheme, "engine": engine, "blocking": blocking}
    assert_matches_reference(a, b, schedule, range_policy="ignore", **arithmetic)


@settings(max_examples=50)
@given(
    generators,
    st.tuples(sides, st.integers(1, 70), sides),
    layouts,
    modes,
    blockings,
    schedules,
    st.sampled_from(FP16_SCHEMES),
    st.sampled_from([0, 11, 12]),
    st.sampled_from([(-149, -135), (-40, 0), (-10, 10), (100, 127)]),
)
def test_rescale(rng, shape, layout, mode, blocking, schedule, scheme, scale_exponent, exponents):
    a, b = operands(rng, shape, *exponents)
    b = with_special_values(rng, b[::-1], count=rng.integers(2))
    arithmetic = {"mode": mode, "scheme": scheme, "blocking": blocking}
    range_options = {"scale_exponent": scale_exponent, "range_policy": "rescale"}
    assert_matches_reference(layout(a), layout(b), schedule, **arithmetic, **range_options)


@pytest.mark.parametrize("policy", ["check", "rescale"])
@pytest.mark.parametrize(
    ("a_shape", "b_shape"),
    [((5, 3, 20), (5, 20, 18)), ((2, 1, 19, 9), (3, 9, 2)), ((40,), (4, 40, 3)), ((4, 3, 7), (7,))],
)
def test_stacks(rng, a_shape, b_shape, policy):
    lowest = -60 if policy == "rescale" else -5
    a, b = scattered(rng, a_shape, lowest, 3), scattered(rng, b_shape, lowest, 3)
    assert_matches_reference(with_special_values(rng, a, 1), b, {"threads": 3}, range_policy=policy)


@pytest.mark.parametrize("mode", quick_then_slow(MODES))
@pytest.mark.parametrize("shape", [(177, 65, 353), (3, 6000, 20), (1, 300, 400), (400, 300, 1)])
def test_the_papers_blocking(rng, shape, mode):
    m, k, n = shape
    assert_matches_reference(uniform(rng, m, k), uniform(rng, k, n), {"threads": 2}, mode=mode)


@settings(max_examples=150)
@given(
    generators,
    st.tuples(st.just(1) | st.integers(1, 16), depths, st.integers(1, 300)),
    layouts,
    modes,
    blockings,
    schedules,
    st.booleans(),
)
def test_few_rows_or_columns(rng, shape, layout, mode, blocking, schedule, transposed):
    rows, matrix = operands(rng, shape, -10, 3)
    a, b = (layout(matrix.T), rows.T) if transposed else (rows, layout(matrix))
    assert_matches_reference(a, b, schedule, mode=mode, blocking=blocking)


@pytest.mark.parametrize("mode", quick_then_slow(MODES))
@pytest.mark.parametrize(
    ("shape", "bk", "n_fused"),
    [
        pytest.param((1, 4400, 18), 48, 100, id="slices end inside blocks of one row"),
        pytest.param((13, 900, 18), 48, 15, id="slices end inside blocks of many"),
        pytest.param((7, 1500, 18), 1280, 1, id="blocks deeper than a slice"),
        pytest.param((2, 900, 18), 64, 2, id="shared groups"),
        pytest.param((1, 70, 4200), 16, 2, id="one row wider than a step"),
        pytest.param((5, 70, 1100), 16, 2, id="many wider than a step"),
    ],
)
def test_few_rows_that_take_many_steps(rng, mode, shape, bk, n_fused):
    rows, matrix = operands(rng, shape, -10, 3)
    options = {"mode": mode, "blocking": Blocking(bk=bk, n_fused=n_fused, device=None)}
    for a, b in ((rows, matrix), (matrix.T.copy(), rows.T)):
        assert_matches_reference(a, b, {"threads": 2}, **options)


@given(
    generators,
    st.sampled_from([(4,), (16,), (37,), (2, 17), (33, 1, 2), (2, 5, 3)]),
    st.tuples(*[st.integers(1, 4) | st.integers(1, 16)] * 3),
    layouts,
    modes,
    st.sampled_from([-3, 0, 12]),
)
@pytest.mark.filterwarnings("ignore::sgemmcube.RangeWarning")
def test_stacks_of_tiny_products(rng, stack, shape, layout, mode, scale_exponent):
    m, k, n = shape
    a, b = scattered(rng, (*stack, m, k), -20, 9), scattered(rng, (stack[-1], k, n), -20, 9)
    a = with_special_values(rng, a, rng.integers(2))
    assert_matches_reference(layout(a), layout(b), {}, mode=mode, scale_exponent=scale_exponent)


@given(
    generators, st.tuples(*[st.integers(1, 4)] * 2), st.integers(17, 70), layouts, modes, blockings
)
def test_stacks_of_tiny_products_of_several_steps(rng, shape, k, layout, mode, blocking):
    m, n = shape
    a, b = scattered(rng, (21, m, k), -9, 9), scattered(rng, (21, k, n), -9, 9)
    assert_matches_reference(layout(a), layout(b), {}, mode=mode, blocking=blocking)


@settings(max_examples=40)
@given(
    generators,
    st.tuples(st.integers(1, 2), st.integers(97, 130), st.integers(1, 150), st.integers(1, 300)),
    modes,
    blockings,
    st.integers(1, 2),
    st.booleans(),
    st.sampled_from([2**13, 2**22]),
)
def test_keeping_bs_words_changes_no_bit(rng, shape, mode, blocking, threads, double, most_kept):
    scheme = str(rng.choice(["fp16x3", "tf32x3"]))
    items, m, k, n = shape
    a, b, c = uniform(rng, items, m, k), uniform(rng, items, k, n), np.empty((items, m, n), "f4")
    execution = Execution(replace(blocking, bm=16), True, double, threads)
    with mock.patch.multiple(scheduler, MAX_KEPT_WORDS=most_kept, NARROWEST_KEPT_B=16):
        dispatch.multiply(a, b, c, Arithmetic.from_options(mode, scheme=scheme), execution)
    assert_same_bits(
        c, sgemmcube.gemm(a, b, mode, range_policy="ignore", scheme=scheme, blocking=blocking)
    )


@pytest.mark.parametrize("limit", ["MAX_RESIDENT_WORDS", "MAX_TASK_ENTRIES"])
@pytest.mark.parametrize("mode", MODES)
def test_limits_on_workspace_change_no_bit(rng, monkeypatch, limit, mode):
    monkeypatch.setattr(scheduler, limit, 512)
    forget_schedules()
    a, b = uniform(rng, 20, 150), uniform(rng, 150, 70)
    assert_matches_reference(a, b, {}, mode=mode, blocking=Blocking(16, 32, 16, n_fused=2))
    forget_schedules()


@pytest.mark.parametrize("mode", MODES)
def test_sums_start_from_positive_zero(mode):
    c = sgemmcube.gemm(-np.ones((9, 32)), np.zeros((32, 20)), mode)
    assert_same_bits(c, np.zeros((9, 20), np.float32))


@given(generators, shapes, blockings, schedules, st.sampled_from([np.float16, np.float32]))
@settings(max_examples=20)
def test_hgemm_is_the_sum_of_high_products(rng, shape, blocking, schedule, dtype):
    a, b = operands(rng, shape, -8, 1)
    expected = once(reference.gemm, a, b, scheme="fp16x1", blocking=blocking).astype(dtype)
    assert_same_bits(sgemmcube.hgemm(a, b, dtype=dtype, blocking=blocking, **schedule), expected)


@settings(max_examples=60)
@given(
    generators,
    st.integers(60, 200) | st.integers(60, 1500),
    layouts,
    modes,
    blockings,
    st.sampled_from([(), (2,), (5,), (19, 2), (2, 5, 3)]),
)
def test_long_dot_products(rng, k, layout, mode, blocking, stack):
    a, b = scattered(rng, (*stack, 1, k), -20, 9), scattered(rng, (*stack[1:], k, 1), -20, 9)
    a = with_special_values(rng, a, int(rng.random() < 0.2))
    options = {
        "blocking": blocking,
        "scale_exponent": rng.choice([0, 12]),
        "range_policy": "ignore",
    }
    assert_matches_reference(layout(a), layout(b), {}, mode=mode, **options)


def with_holes(rng, x):
    """Mostly zeros, in patches of many sizes."""
    rows, columns = rng.choice([5, 16, 40], 2)
    kept = rng.random((len(x) // rows + 1, x.shape[1] // columns + 1)) < 0.3
    return np.where(np.kron(kept, np.ones((rows, columns)))[: len(x), : x.shape[1]], x, 0)


@pytest.mark.parametrize("seed", range(30))
def test_skipping_zeros_changes_no_bit(seed):
    rng = np.random.default_rng(seed)
    shape = rng.choice([1, 17, 50, 130]), rng.choice([20, 100, 150]), rng.choice([20, 70, 110])
    a, b = (
        rng.choice([with_holes, lambda rng, x: x.astype("f2").astype("f4")])(rng, x)
        for x in operands(rng, shape, -8, 3)
    )
    if seed % 3 == 0:  # beside these, zero times a word is not zero
        b.flat[rng.integers(b.size)] = rng.choice([np.inf, np.nan, 32784])
    options = {
        "mode": rng.choice(MODES),
        "scheme": rng.choice(["fp16x3", "fp16x3", "fp16x4", "bf16x6", "tf32x3"]),
        "engine": ["cube", "cube", "a100", sgemmcube.Engine("fused", 4, fraction_bits=12)][
            rng.integers(4)
        ],
        "blocking": Blocking(bm=64, bk=rng.choice([16, 64, 144]), n_fused=2, device=None),
        "range_policy": "ignore",
    }
    assert_matches_reference(a, b, {"threads": 2}, **options)


@settings(max_examples=100)
@given(
    generators,
    st.tuples(*[st.integers(1, 16) | sides | st.sampled_from([128, 129, 300])] * 2),
    st.integers(1, 16) | st.just(16),
    layouts,
    modes,
    schedules,
)
def test_products_of_one_step(rng, shape, k, layout, mode, schedule):
    m, n = shape
    a, b = scattered(rng, (3, m, k), -9, 9), scattered(rng, (k, n), -9, 9)
    a = with_special_values(rng, a, rng.integers(2))
    assert_matches_reference(layout(a), layout(b), schedule, mode=mode)


@pytest.mark.parametrize("pipeline", ["double", "single"])
@pytest.mark.parametrize("k", [0, 70])
def test_zeros_are_not_skipped_beside_a_word_that_is_not_finite(pipeline, k):
    a, b = np.zeros((40, 100), np.float32), np.ones((100, 60), np.float32)
    b[k, 59] = np.inf
    for x, y in ((a, b), (b.T, a.T)):
        assert_matches_reference(x, y, {"pipeline": pipeline, "threads": 1}, range_policy="ignore")
