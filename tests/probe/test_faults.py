"""Planted bugs are faults, and no correct result is. The search runs with its whole budget."""

import numpy as np
import pytest
from black_boxes import box, in_parts, normal, sliced, staggered, with_fp16_accumulator

from sgemmcube import Engine, gemm, mma, round_to, split
from sgemmcube.probe import explain

slow = pytest.mark.slow

SGEMM, TF32 = np.matmul, box("tf32", "nearest", "a100")
BF16 = box("bf16", "nearest", "h100", output="bf16")
DEVICES = [
    pytest.param(SGEMM, id="sgemm"),
    pytest.param(TF32, id="tf32", marks=slow),
    pytest.param(BF16, id="bf16", marks=slow),
]


def fault_of(a, b, d, exact=False):
    found = explain(a, b, d)
    assert (found.exact, found.within_rounding) == (exact, False)
    assert not found.accurate
    assert found.verdict.startswith("Less accurate")
    assert " Fault: " in found.verdict
    return found.fault


def assert_sound(a, b, d):
    found = explain(a, b, d)
    assert (found.within_rounding, found.fault) == (True, None)
    assert found.verdict.startswith("As accurate" if found.accurate else "Less accurate")
    return found


@pytest.mark.parametrize("device", DEVICES)
@pytest.mark.parametrize(
    ("k", "lost", "words"),
    [
        (100, np.s_[96:], "k = 96 to 99"),
        pytest.param(1024, 517, "k = 517 ", marks=slow),
        pytest.param(12_000, 0, "k = 0 ", marks=slow),
    ],
)
def test_a_lost_term(rng, device, k, lost, words):
    a, b = normal(rng, 20, k, 24)
    a[:, lost] += np.sign(a[:, lost])  # it is of an ordinary size in every row
    x = a.copy()
    x[:, lost] = 0
    fault = fault_of(a, b, device(x, b))
    assert fault.cause == "lost terms"
    assert words in fault.facts["Cause"]


@slow
def test_tiny_operands_are_not_excused_as_fp16_subnormals(rng):
    a, b = (x * 2.0**-23 for x in normal(rng, 20, 256, 24))
    assert assert_sound(a, b, a @ b).word_format == "fp32"
    assert fault_of(a, b, a[:, 1:] @ b[1:]).cause == "lost terms"


def test_a_term_that_one_entry_lost(rng):
    a, b = normal(rng, 20, 64, 24)
    d = a @ b
    d[7, 11] -= a[7, 30] * b[30, 11]
    fault = fault_of(a, b, d)
    assert (fault.count, fault.worst, fault.pattern) == (1, (7, 11), "entry")


@pytest.mark.parametrize("device", DEVICES)
@pytest.mark.parametrize("is_zero", [True, pytest.param(False, marks=slow)])
def test_a_stale_edge_tile(rng, device, is_zero):
    a, b = normal(rng, 40, 64, 37)
    d = device(a, b)
    d[32:, 32:] = 0 if is_zero else device(*normal(rng, 8, 64, 5))
    fault = fault_of(a, b, d)
    assert (fault.pattern, fault.cause, fault.count) == ("tile", "unwritten", 40)
    assert (fault.rows, fault.columns) == (tuple(range(32, 40)), tuple(range(32, 37)))


@slow
def test_the_engine_is_still_found_beside_a_fault(rng):
    a, b = normal(rng, 24, 64, 24)
    d = TF32(a, b)
    d[5] *= 2
    found = explain(a, b, d)
    assert (found.exact, found.names, found.word_format) == (False, ("a100", "ada"), "tf32")
    assert (found.fault.pattern, found.fault.rows, found.fault.cause) == ("rows", (5,), "scale")


@pytest.mark.parametrize("device", DEVICES)
def test_a_missing_scale(rng, device):
    a, b = normal(rng, 20, 64, 24)
    fault = fault_of(a, b, device(a, b) * 4096)
    assert (fault.cause, fault.pattern) == ("scale", "throughout")
    assert "2**12 times" in fault.facts["Cause"]


def test_low_words_that_were_not_scaled_back(rng):
    a, b = normal(rng, 20, 64, 24)
    (a_high, a_low), (b_high, b_low) = split(a), split(b)
    fault = fault_of(a, b, mma(a_high, b_high) + mma(a_low, b_high) + mma(a_high, b_low))
    assert fault.cause == "low words"
    assert "2**12 and 2**12 times" in fault.facts["Cause"]


@pytest.mark.parametrize("k", [256, *(pytest.param(k, marks=slow) for k in (64, 8192))])
@pytest.mark.parametrize("sign", [np.positive, pytest.param(np.abs, marks=slow)])
def test_an_fp16_accumulator(rng, k, sign):
    a, b = (sign(x).astype(np.float16) for x in normal(rng, 20, k, 24))
    # A step that keeps 10 bits gives these bits, but at a long k the search does not reach it.
    fault = fault_of(a, b, with_fp16_accumulator(a, b), exact=k < 4096)
    assert fault.cause == "narrow accumulator"


@slow
def test_an_fp16_accumulator_is_a_fault_even_if_a_step_gives_it(rng):
    a, b = (x.astype(np.float16) for x in normal(rng, 20, 128, 24))
    found = explain(a, b, mma(a, b, engine=Engine("fused", 16, result_bits=10)))
    assert (found.exact, found.within_rounding) == (True, False)
    assert "10 fraction bits" in found.verdict


@pytest.mark.parametrize(
    ("place", "pattern", "where"),
    [
        (np.s_[:, [3, 20, 21]], "columns", "in columns 3, 20 to 21"),
        (
            np.add.outer(np.arange(20) >= 16, np.arange(24) >= 22),
            "rows and columns",
            "in rows 16 to 19 and in columns 22 to 23",
        ),
        (([1, 5, 9], [2, 20, 7]), "scattered", "scattered over 3 rows and 3 columns"),
    ],
)
def test_nan_in_the_result_is_located(rng, place, pattern, where):
    a, b = normal(rng, 20, 8, 24)
    d = a @ b
    d[place] = np.nan
    fault = fault_of(a, b, d)
    assert (fault.cause, fault.pattern, fault.facts["Where"]) == ("inf or NaN", pattern, where)


@slow
def test_a_nan_that_vanished(rng):
    a, b = normal(rng, 3, 8, 8)
    a = np.stack([a, a])
    d = a @ b
    a[1, 2, 0] = np.nan
    fault = fault_of(a, b, d)
    assert fault.facts["Where"] == "in row 2, in matrix 1 of the stack"
    assert "did not reach" in fault.facts["Cause"]


@pytest.mark.parametrize("sign", [np.positive, np.abs])
def test_the_result_of_another_product(rng, sign):
    a, b, c = sign(rng.standard_normal((3, 24, 24), np.float32))
    assert fault_of(a, b, c @ b).cause == "unrelated"
    assert fault_of(a, b, (a @ b).T).cause == "transposed"


@slow
def test_a_result_that_was_truncated_to_bf16(rng):
    a, b = (round_to(x, "bf16") for x in normal(rng, 20, 64, 24))
    assert fault_of(a, b, round_to(a @ b, "bf16", "zero")).cause == "result rounding"


@pytest.mark.parametrize(
    "k", [1, 300, pytest.param(3, marks=slow), pytest.param(12_000, marks=slow)]
)
def test_this_machines_sgemm_is_sound(rng, k):
    a, b = normal(rng, 24, k, 20)
    found = assert_sound(a, b, a @ b)
    assert (found.method, found.word_format) == (None, "fp32")


@slow
@pytest.mark.parametrize(
    ("dtype", "name"), [("bfloat16", "bf16"), ("float16", "fp16"), ("float32", "fp32")]
)
@pytest.mark.parametrize("shape", [(64, 1000, 48), (1, 4096, 64)])
def test_pytorchs_cpu_product_is_sound(rng, dtype, name, shape):
    torch = pytest.importorskip("torch")
    a, b = (torch.from_numpy(x).to(getattr(torch, dtype)) for x in normal(rng, *shape))
    found = assert_sound(a, b, a @ b)
    assert found.word_format == found.output_format == name


@slow
@pytest.mark.parametrize("engine", ["v100", "cube-rz"])
@pytest.mark.parametrize(
    "spoil",
    [
        pytest.param(np.abs, id="non-negative"),
        pytest.param(lambda x: x * 2.0**-15, id="subnormal"),
        pytest.param(lambda x: x * 2.0 ** (x * 3).round(), id="graded"),
        pytest.param(lambda x: x * (x > 1.5), id="sparse"),
        pytest.param(lambda x: 0 * x + 0.1, id="constant"),
    ],
)
def test_truncation_in_an_unknown_order_is_sound(rng, engine, spoil):
    a, b = (round_to(spoil(x), "fp16", range_policy="saturate") for x in normal(rng, 16, 700, 16))
    assert_sound(a, b, in_parts(a, b, [rng.permutation(700)], engine=engine))


@slow
def test_an_order_with_far_larger_sums_than_a_loop_is_no_fault(rng):
    """Signs alternate, and all the positive terms come first."""
    a, b = (abs(x).astype(np.float16) for x in normal(rng, 12, 1024, 12))
    a[:, 1::2] *= -1
    order = np.argsort(np.arange(1024) % 2, kind="stable")
    assert assert_sound(a, b, in_parts(a, b, [order], engine="sequential")).accurate


@slow
@pytest.mark.parametrize("scheme", ["fp16x3", "bf16x3", "tf32x3"])
@pytest.mark.parametrize("k", [3, 200])
def test_split_operands_in_an_unknown_order_are_sound(rng, scheme, k):
    a, b = normal(rng, 24, k, 24)
    options = {"multiply": gemm, "scheme": scheme, "engine": "a100"}
    assert_sound(a, b, in_parts(a, b, sliced(k, 3, 1), **options))


@slow
def test_flushed_words_and_results_beyond_fp16_are_sound(rng):
    a, b = (x.astype(np.float16) for x in normal(rng, 16, 64, 16))
    tiny = a * np.float16(2.0**-13)
    found = assert_sound(tiny, b, in_parts(tiny, b, staggered(64, 24), engine="mi200"))
    assert "subnormals flushed" in str(found)
    d = in_parts(a * 100, b * 100, staggered(64, 24))
    assert_sound(a * 100, b * 100, round_to(d, "fp16", range_policy="ignore"))
    saturated = fault_of(a * 100, b * 100, round_to(d, "fp16", range_policy="saturate"))
    assert "saturate at the largest FP16 number" in saturated.facts["Cause"]


@slow
def test_errors_far_above_the_usual_are_a_fault_though_within_the_worst_case(rng):
    a, b = normal(rng, 12, 4096, 12)
    assert fault_of(a, b, a @ b + rng.uniform(-0.3, 0.3, (12, 12)).astype(np.float32)).cause is None


@slow
def test_the_rounding_of_the_operands_is_not_taken_for_lost_low_words(rng):
    a, b = normal(rng, 20, 64, 24)
    d = with_fp16_accumulator(a.astype(np.float16), b.astype(np.float16))
    assert fault_of(a, b, d, exact=True).cause == "narrow accumulator"


@slow
@pytest.mark.parametrize("seed", range(6))
def test_a_fault_throughout_names_no_rounding_of_the_operands_by_luck(seed):
    a, b = normal(np.random.default_rng(seed), 8, 40, 8)
    found = explain(a, b, a[:, 1:] @ b[1:])
    assert (found.fault.cause, found.word_format, found.rounding) == ("lost terms", "fp32", None)


@slow
def test_a_fault_throughout_with_no_cause_names_what_the_search_lacks(rng):
    a, b = normal(rng, 20, 64, 24)
    fault = fault_of(a, b, round_to(a, "e4m3") @ round_to(b, "e4m3"))
    assert fault.cause is None
    assert "FP8" in fault.facts["Cause"]


@slow
def test_a_fit_to_the_sound_entries_says_which_other_roundings_fit(rng):
    a, b = (round_to(x, "tf32") * np.float32(1 + 2**-14) for x in normal(rng, 20, 64, 24))  # no tie
    d = box("tf32", "away", "a100")(a, b)
    d[16:] = 0
    found = explain(a, b, d)
    assert (found.rounding, found.names) == ("nearest", ("a100", "ada"))
    assert "rounded to TF32, to nearest, ties away from zero" in found.left_open["operands"]
