"""`explain` and `compare --result` judge by the rule of accuracy, for the operands as given."""

import json
from functools import partial

import numpy as np
import pytest
from black_boxes import normal
from kernel_cases import BUGS, draw, in_narrow_parts, split_kernel, stored

from sgemmcube import gemm, mma, round_to
from sgemmcube._compare import compare
from sgemmcube.analysis import exact_product, relative_error
from sgemmcube.probe import explain

slow = pytest.mark.slow
SHAPE = 64, 2000, 64


def explained_twice(a, b, d):
    """Return `compare`'s explanation, which is `explain`'s, once its verdict is seen to agree."""
    comparison = compare(*(np.asarray(x, np.float32) for x in (a, b, d)))
    found, verdict = comparison.explanation, comparison.verdict
    opening = "As accurate" if found.accurate else "Less accurate"
    assert verdict.accurate == found.accurate == (found.excess <= 1)
    assert found.verdict.startswith(opening)
    assert verdict.sentence.startswith(opening.lower())
    assert "sound" not in str(found).lower()
    assert found.error == pytest.approx(relative_error(d, exact_product(a, b)), 1e-3)
    assert f"{found.error:.1e}" in found.verdict
    return found


@slow
def test_a_correct_split_kernel(rng):
    a, b = normal(rng, *SHAPE)
    found = explained_twice(a, b, split_kernel(a, b))
    assert (found.accurate, found.within_rounding, found.fault) == (True, True, None)
    assert "Unseen" in str(found)


@slow
@pytest.mark.parametrize(
    ("bug", "cause"),
    [
        ("one tile of low words from the wrong k", "low words"),
        ("low words dropped in the last tile", "missing correction"),
        ("high(A) low(B) left out", "missing correction"),
    ],
)
def test_bugs_in_the_low_words(rng, bug, cause):
    a, b = normal(rng, *SHAPE)
    found = explained_twice(a, b, BUGS[bug](a, b))
    assert (found.accurate, found.within_rounding, found.fault.cause) == (False, False, cause)


@slow
def test_a_missing_correction_is_named_even_where_a_scheme_gives_the_bits(rng):
    a, b = normal(rng, 16, 200, 16)
    found = explained_twice(a, b, gemm(a, b, scheme="fp16x2"))
    assert (found.accurate, found.exact) == (False, True)
    assert "is left out" in str(found)


@slow
def test_low_words_that_were_not_scaled_up(rng):
    a, b = (x * np.float32(0.002) for x in normal(rng, 32, 500, 32))
    found = explained_twice(a, b, split_kernel(a, b, scale=1))
    assert (found.accurate, found.fault.cause) == (False, "low words")
    assert "underflow" in found.fault.facts["Cause"]


@slow
@pytest.mark.parametrize("k", [256, 2048, 4096])
def test_parts_that_are_added_in_fp16(rng, k):
    a, b = (x.astype(np.float16) for x in normal(rng, 32, k, 32))
    found = explained_twice(a, b, in_narrow_parts(a, b, multiply=mma))
    assert (found.accurate, found.fault.cause) == (False, "narrow accumulator")
    assert "partial sums" in found.fault.facts["Cause"]


@slow
def test_parts_in_16_bits_that_are_added_in_fp32(rng):
    a, b = (round_to(x, "bf16") for x in normal(rng, 24, 512, 24))
    d = sum(round_to(a[:, k::4] @ b[k::4], "bf16") for k in range(4))
    assert explain(a, b, d).fault.cause == "narrow accumulator"


@slow
def test_truncation_is_named(rng):
    a, b = (abs(x) for x in normal(rng, 16, 1000, 16))
    order = rng.permutation(1000)
    d = split_kernel(a[:, order], b[order], tile=1000, multiply=partial(mma, engine="v100"))
    assert explain(a, b, d).fault.cause == "truncation"


def test_zeros_for_tiny_operands(rng):
    a, b = normal(rng, 16, 64, 16)
    found = explained_twice(a * np.float32(1e-12), b, np.zeros((16, 16)))
    assert (found.accurate, found.within_rounding, found.error) == (False, False, 1)
    assert "underflowed FP16" in found.fault.facts["Cause"]


def test_a_product_that_underflows_is_said_to_show_nothing(rng):
    a, b = (x * np.float32(1e-30) for x in normal(rng, 8, 8, 8))
    assert "so is a result of all zeros" in explain(a, b, np.zeros((8, 8))).verdict


@slow
def test_lost_entries_are_located_though_the_norm_hides_them(rng):
    x, _ = normal(rng, 200, 12, 1)
    x[:, 5] *= 3e-8
    found = explain(x.T, x, gemm(x.T, x, range_policy="ignore"))
    assert (found.accurate, found.exact) == (False, True)
    assert found.error < 3e-7
    assert "d[5, 5]" in str(found)


@slow
def test_a_correct_kernel_with_a_bias(rng):
    a, b = normal(rng, *SHAPE)
    d = split_kernel(a, b) + b[0]
    found = explain(a, b, d, c=b[0])
    assert (found.accurate, found.within_rounding) == (True, True)
    assert "Fault" not in str(found)
    assert explain(a, b, d).fault.cause == "addend"


def on_h100(a, b, c=None):
    return mma(round_to(a, "tf32"), round_to(b, "tf32"), c, engine="h100", word_format="tf32")


F = np.float32


@pytest.mark.parametrize(
    ("alpha", "beta", "device"),
    [
        (1, 1, lambda a, b, c: on_h100(a, b) + c),
        (0.3, 0, lambda a, b, c: F(0.3) * on_h100(a, b)),
        pytest.param(1, 0.7, lambda a, b, c: on_h100(a, b, F(0.7) * c), marks=slow),
        pytest.param(
            0.3,
            2,
            lambda a, b, c: F(float(F(0.3)) * on_h100(a, b).astype(float) + 2 * c),
            marks=slow,
        ),
    ],
)
def test_the_bits_are_found_through_an_epilogue(rng, alpha, beta, device):
    a, b = normal(rng, 16, 48, 20)
    c = rng.standard_normal(20, F)
    found = explain(a, b, device(a, b, c), c=c, alpha=alpha, beta=beta)
    assert (found.accurate, found.exact, found.names) == (False, True, ("h100", "b200"))
    a, b = normal(rng, 5, 48, 20)
    scope = {"a": a, "b": b, "c": c}
    exec(found.python, scope)
    for d in scope["d"], found.predict(a, b, c if beta else None):
        np.testing.assert_array_equal(d, device(a, b, c), strict=True)


@slow
def test_fp8_operands_and_results(rng):
    a, b = (round_to(x, "e4m3") for x in normal(rng, 16, 128, 16))
    d = mma(a, b, engine="h100", word_format="e4m3")
    found = explain(stored(a, "e4m3"), stored(b, "e4m3"), d)
    assert (found.accurate, found.exact, found.names) == (True, True, ("h100",))
    assert "ada" not in found.verdict
    found = explain(*(stored(x, "e4m3") for x in (a, b, a @ b)))
    assert found.accurate
    assert "rounded to E4M3" in found.verdict


def test_json_has_the_verdict():
    found = json.loads(explain([[1.0, 2]], [[3.0], [4]], [[np.nan]]).to_json())
    assert (found["accurate"], found["error"], found["fault"]["cause"]) == (
        False,
        None,
        "inf or NaN",
    )


@pytest.mark.parametrize("scale", [1, 1e100])
def test_fp64_is_held_to_float64_and_gets_no_bits_of_fp32(rng, scale):
    a, b = (scale * x.astype(float) for x in normal(rng, 12, 40, 12))
    found = explain(a, b, a @ b)
    assert (found.accurate, found.exact, found.share, found.fault) == (True, False, 0, None)
    assert (found.word_format, found.output_format) == ("fp64", "fp64")
    assert found.verdict.startswith("As accurate as float64")
    assert "float32" not in str(found)
    d = a @ b
    d[3, 4] *= 1 + 1e-12
    found = explain(a, b, d)
    assert (found.accurate, found.within_rounding, found.fault.worst) == (False, False, (3, 4))


def test_fp64_is_not_taken_for_a_16_bit_result():
    assert explain([[1.0, 2]], [[3.0], [4]], [[12.0]]).verdict.startswith(
        "Less accurate than float64"
    )


def test_fp64_that_went_through_fp32(rng):
    a, b = rng.standard_normal((2, 12, 12))
    d = on_h100(a.astype(F), b.astype(F)).astype(float)
    found = explain(a, b, d)
    assert found.verdict.startswith("Less accurate than float64")
    assert (found.exact, found.word_format, found.fault) == (True, "tf32", None)
    found = explain(a, b, d * (1 + 2.0**-40))
    assert (found.exact, found.share, found.names) == (False, 0, ("h100", "b200"))
    assert "beyond FP32, d is what h100" in found.verdict


@slow
def test_a_bug_in_fp64_gets_its_cause(rng):
    a, b = rng.standard_normal((2, 20, 20))
    assert explain(a, b, a[:, 1:] @ b[1:]).fault.cause == "lost terms"


@slow
@pytest.mark.parametrize("word_format", ["fp16", "bf16"])
@pytest.mark.parametrize("has_dtype", [False, True])
def test_an_engines_bias_is_not_taken_for_a_rounding_of_words(rng, word_format, has_dtype):
    """An H200 takes this order, and its bias is that of a split into BF16, or of a rounding."""
    a, b = draw("non-negative", rng, 16, 14352, 16, word_format)
    d = mma(a, b, engine="h100", word_format=word_format, drain=1344)
    found = explain(*(stored(x, word_format) if has_dtype else x for x in (a, b)), d)
    assert (found.exact, found.word_format, found.rounding) == (True, word_format, None)
