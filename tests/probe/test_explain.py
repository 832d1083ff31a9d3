"""Results that the search can give, and those that it must not pretend to."""

import json
import pickle
import tracemalloc
from functools import partial

import numpy as np
import pytest
from black_boxes import box, in_parts, normal, sliced, split_k, staggered

from sgemmcube import Blocking, Engine, gemm, methods, mma, round_to
from sgemmcube._arithmetic import ENGINES, ROUNDINGS, SCHEMES, WORD_FORMATS
from sgemmcube.methods._catalog import METHODS, Method
from sgemmcube.probe import explain

slow = pytest.mark.slow


def explained(device, a, b):
    """Explain a box exactly, and hold the printed Python to the same bits."""
    d = device(a, b)
    found = explain(a, b, d)
    assert (found.exact, found.within_rounding, found.fault, found.share) == (True, True, None, 1)
    assert " Exact: " in found.verdict
    scope = {"a": a, "b": b}
    exec(found.python, scope)
    np.testing.assert_array_equal(scope["d"], d)
    np.testing.assert_array_equal(found.predict(a, b), d)
    return found


def assert_predicts(found, device, rng):
    x, y = normal(rng, 24, found.k, 20)
    np.testing.assert_array_equal(found.predict(x, y), device(x, y))


def revealing(rng, side, k):
    """Random operands that hold ties of each format, and values that are subnormal in FP16."""
    a, b = normal(rng, side, k, side)
    a[:, 2] = 1 + 2.0**-12
    a[:, 0], a[:, 1], a[0] = 1 + 2.0**-11, 1 + 2.0**-8, a[0] * 2.0**-16
    return a, b


def random_box(rng, k):
    word_format = rng.choice(["fp16", "bf16", "tf32", "hf32"]).item()
    engine = rng.choice([x for x, steps in ENGINES.items() if WORD_FORMATS[word_format] in steps])
    parts = [
        [slice(None)],
        split_k(k, rng.integers(2, 17), 2 ** rng.integers(3, 8)),
        sliced(k, rng.choice([2, 4]), 16 * rng.integers(1, 5)),
    ][rng.integers(3)]
    output = rng.choice([None, None, "fp16", "bf16"])
    stages = word_format, rng.choice(ROUNDINGS).item(), engine.item(), parts, rng.random() < 0.5
    return box(*stages, output), word_format, output or "fp32"


@slow
@pytest.mark.parametrize("seed", range(12))
def test_black_boxes_from_all_four_stages(seed):
    rng = np.random.default_rng(seed)
    k = rng.integers(260, 400)
    device, word_format, output = random_box(rng, k)
    # Few entries of a 16-bit result show the order, so it takes more of them.
    found = explained(device, *revealing(rng, 40 if output == "fp32" else 640, k))
    assert (found.word_format, found.output_format) == (word_format, output)
    assert_predicts(found, device, rng)


def test_all_four_stages_are_named(rng):
    device = box("tf32", "away", "a100", sliced(96, 2, 16))
    found = explained(device, *revealing(rng, 16, 96))
    assert (found.word_format, found.rounding, found.names) == ("tf32", "away", ("a100", "ada"))
    assert (found.engine.length, found.method, found.output_format) == (4, None, "fp32")
    assert found.order == "sliced-K: 2 accumulators take turns every 16 products"
    assert_predicts(pickle.loads(pickle.dumps(found)), device, rng)
    assert json.loads(found.to_json())["engine"]["fraction_bits"] == 24
    with pytest.raises(ValueError, match=r"k = 95, but .* k = 96"):
        found.predict(*normal(rng, 2, 95, 2))


@pytest.mark.parametrize(
    ("k", "length", "tile", "order"),
    [
        (88, 4, 16, "split-K in 22 parts of 4"),
        (76, 76, 32, "one run, with its partial tile of 16 first"),
        pytest.param(536, 60, 16, "parts of 60, each with its partial tile of 16", marks=slow),
        pytest.param(4944, 156, 32, "parts of 156, each with its partial tile of 32", marks=slow),
    ],
)
def test_cublas_splits_finely_and_takes_the_partial_tile_first(rng, k, length, tile, order):
    """An H100 was seen to take all of these but the single run."""

    def one_part(a, b):
        x, y, cut = round_to(a, "tf32"), round_to(b, "tf32"), len(b) % tile
        h100 = partial(mma, engine="h100", word_format="tf32")
        return h100(x[:, cut:], y[cut:], h100(x[:, :cut], y[:cut]))

    parts = np.split(np.arange(k), range(length, k, length))
    device = partial(in_parts, parts=parts, multiply=one_part)
    found = explained(device, *normal(rng, 24, k, 24))
    assert order in found.order
    assert found.names == ("h100", "b200")


@slow
@pytest.mark.parametrize(
    ("step", "parts"),
    [
        (Engine("fused", 8, rounding="zero", fraction_bits=26), split_k(200, 5, 8)),
        (Engine("tree", 8), sliced(200, 4, 32)),
        ("sequential", [np.arange(80), np.arange(80, 144), np.arange(144, 200)]),
    ],
)
def test_unnamed_steps_and_uneven_drains(rng, step, parts):
    device = box("bf16", "nearest", step, parts, in_pairs=True)
    assert_predicts(explained(device, *revealing(rng, 24, 200)), device, rng)


@pytest.mark.parametrize("rounding", ["nearest", "away"])
def test_hf32_is_told_from_tf32(rng, rounding):
    found = explained(box("hf32", rounding, "910b"), *revealing(rng, 16, 96))
    assert (found.word_format, found.rounding, found.names) == ("hf32", rounding, ("910b",))


def test_the_papers_method_is_told_from_another(rng):
    a, b = normal(rng, 12, 150, 10)
    found = explained(partial(gemm, mode="elementwise", engine="h100"), a, b)
    assert (found.method, found.word_format, found.names) == ("gemm", "fp16", ("h100", "b200"))
    assert "the paper's method (elementwise)" in found.verdict
    found = explained(methods.triton, a, b)
    assert (found.method, found.word_format) == ("triton", "tf32")
    assert "not the paper's method" in found.verdict


@slow
@pytest.mark.parametrize(
    "method",
    [
        *METHODS.values(),
        *(
            Method(gemm, {"scheme": name, "mode": "reordered", "engine": "a100"})
            for name in SCHEMES
        ),
        Method(gemm, {"blocking": Blocking(bk=2816, n_fused=1, device=None), "engine": "cube-rz"}),
        Method(gemm, {"blocking": Blocking(64, 32, 64, n_fused=3)}, "groups"),
        Method(gemm, {"scale_exponent": 0}),
        Method(gemm, {"engine": Engine("fused", 8, rounding="zero", fraction_bits=23)}, "unnamed"),
        Method(methods.triton, {"block_k": 64, "engine": "h100"}),
        Method(partial(in_parts, parts=split_k(300, 2, 16), multiply=gemm), label="split-K"),
    ],
    ids=lambda method: method.name[:40],
)
def test_every_scheme_and_method_is_a_candidate(rng, method):
    def device(a, b):
        return method(a, b).astype(np.float32)

    found = explained(device, *normal(rng, 20, 300, 24))
    if found.method or found.engine:  # else it is so accurate that it shows nothing of itself
        assert_predicts(found, device, rng)


@slow
@pytest.mark.parametrize("name", ["ozaki_2", "quantensor", "cumpsgemm"])
def test_a_method_that_scales_by_the_whole_matrix_is_found_on_a_large_one(rng, name):
    a, b = normal(rng, 300, 200, 300)
    a[271, 3] = 0
    assert explained(METHODS[name], a, b).word_format == METHODS[name].as_run_on(a, b).word_format


@slow
@pytest.mark.parametrize("output", [None, "fp16"])
@pytest.mark.parametrize("parts", [sliced(256, 3, 16), staggered(256, 96)], ids=["3", "staggered"])
def test_an_order_that_the_search_lacks_gets_no_false_finding(rng, parts, output):
    a, b = normal(rng, 96, 256, 96)
    found = explain(a, b, box("bf16", "nearest", "a100", parts, output=output)(a, b))
    assert (found.within_rounding, found.word_format) == (True, "bf16")
    assert (found.engine, found.order, found.method) == (None, None, None)
    assert not found.exact or (output and "too few" in found.verdict)


def test_a_small_16_bit_result_leaves_the_engine_open(rng):
    a, b = (x.astype(np.float16) for x in normal(rng, 16, 64, 16))
    found = explained(lambda a, b: mma(a, b, engine="h100").astype(np.float16), a, b)
    assert (found.engine, found.order, found.rounding) == (None, None, None)
    assert (found.word_format, found.output_format) == ("fp16", "fp16")
    assert {"cube", "h100"} < set(found.names)
    assert "h100" not in str(found)  # a list of those that fit in one order may lack the true one


def test_a_plain_chain_of_fmas_is_credited_to_no_engine_or_library(rng):
    found = explained(
        partial(mma, engine="sequential", word_format="fp32"), *normal(rng, 8, 1008, 8)
    )
    assert "d is what a chain of fused multiply-adds gives" in found.verdict
    assert "Named" not in str(found)


def test_sums_that_need_no_rounding_show_nothing(rng):
    a, b = rng.integers(-9, 9, (2, 6, 6))
    found = explained(np.matmul, a, b)
    assert (found.engine, found.word_format, found.output_format) == (None, "fp32", "fp32")


@pytest.mark.parametrize(
    "shapes", [((3, 5, 70), (70, 6)), ((40, 70), (70,)), ((70,), (2, 70, 30)), ((70,), (70,))]
)
def test_stacks_and_vectors(rng, shapes):
    a, b = (rng.standard_normal(shape).astype(np.float16) for shape in shapes)
    found = explained(partial(mma, engine="v100"), a, b)
    assert "v100" in found.names
    assert (found.engine is None) == (len(shapes[0]) == len(shapes[1]) == 1)


def test_inf_and_nan_in_some_rows_do_not_hide_the_rest(rng):
    a, b = normal(rng, 16, 80, 16)
    a[3, 5], b[7, 2] = np.nan, np.inf
    found = explained(box("tf32", "zero", "h100"), a, b)
    assert found.names == ("h100", "b200")
    assert "31 entries" in str(found)


@pytest.mark.parametrize("range_policy", ["ignore", "saturate"])
def test_operands_that_overflow_fp16(rng, range_policy):
    def device(a, b):
        return mma(*(round_to(x, "fp16", range_policy=range_policy) for x in (a, b)))

    a, b = normal(rng, 16, 80, 16)
    a[3, 5] = 1e6
    found = explained(device, a, b)
    assert found.word_format == "fp16"
    assert ("overflow FP16, which makes 16 of" in found.verdict) == (range_policy == "ignore")


@slow
def test_fp8_on_an_engine_that_keeps_13_bits_by_design(rng):
    a, b = (round_to(x, "e4m3") for x in normal(rng, 24, 256, 24))
    found = explained(partial(mma, engine="h100", word_format="e4m3", drain=128), a, b)
    assert (found.word_format, found.names) == ("e4m3", ("h100",))
    a, b = abs(a), abs(b)
    d = in_parts(a, b, sliced(256, 3, 32), engine="h100", word_format="e4m3")
    found = explain(a, b, d)
    assert (found.accurate, found.within_rounding) == (False, True)
    assert "13 bits" in found.verdict


@slow
def test_memory_is_of_the_order_of_the_operands(rng):
    a, b = normal(rng, 1024, 1024, 1024)
    d = box("tf32", "nearest", "a100", sliced(1024, 3, 32))(a, b)
    tracemalloc.start()
    try:
        found = explain(a, b, d)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert (found.exact, found.within_rounding) == (False, True)
    assert peak < 12 * (a.nbytes + b.nbytes + d.nbytes)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"d": np.ones((4, 2))}, r"d has shape \(4, 2\).*transposed"),
        ({"b": np.ones((4, 4))}, "the inner sizes 3 and 4 differ"),
        ({"a": np.ones((0, 3)), "d": np.ones((0, 4))}, "empty"),
        ({"a": np.full((2, 3), np.nan)}, "every entry of the product meets an inf or NaN"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(ValueError, match=message):
        explain(**{"a": np.ones((2, 3)), "b": np.ones((3, 4)), "d": np.ones((2, 4)), **arguments})


@pytest.mark.parametrize("through", [np.float32, np.float64])
def test_fp64_operands_may_be_rounded_once_or_twice(rng, through):
    def device(a, b):
        return mma(*(x.astype(through).astype(np.float16) for x in (a, b)), engine="a100")

    a, b = rng.standard_normal((2, 24, 24))
    a[3, 5] = 1 + 2.0**-11 + 2.0**-30  # FP32 makes it a tie of FP16
    found = explained(device, a, b)
    assert np.array_equal(found.predict(b, a), device(b, a))


def test_small_integers_are_not_said_to_have_stayed_in_fp32(rng):
    a, b = rng.integers(-4, 5, (2, 8, 8)).astype(np.float32)
    assert "few bits" in str(explained(np.matmul, a, b))
