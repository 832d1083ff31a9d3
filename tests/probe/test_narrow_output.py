"""The probe for a device that returns only 16 bits."""

import itertools

import numpy as np
import pytest
from black_boxes import in_parts, sliced, with_fp16_accumulator
from families import random_record

from sgemmcube import mma, round_to
from sgemmcube._arithmetic import ENGINES, WORD_FORMATS
from sgemmcube.probe import explain, identify, inputs

slow = pytest.mark.slow


@pytest.mark.parametrize(
    ("word_format", "output"),
    [
        ("fp16", "fp16"),
        pytest.param("bf16", "bf16", marks=slow),
        pytest.param("tf32", "fp16", marks=slow),
        pytest.param("hf32", "fp16", marks=slow),
        pytest.param("e4m3", "bf16", marks=slow),
        pytest.param("e5m2", "fp16", marks=slow),
    ],
)
def test_the_result_tells_the_named_engines_apart(word_format, output):
    a, b = inputs(word_format, output_format=output)
    assert (a.shape, b.shape) == ((192, 512), (512, 192))
    assert np.mean(a.astype(float) @ b == 0) > 0.5
    word = WORD_FORMATS[word_format]
    names = {steps[word]: name for name, steps in ENGINES.items() if word in steps}.values()
    results = [round_to(mma(a, b, engine=x, word_format=word_format), output) for x in names]
    assert all(np.mean(x != y) > 0.01 for x, y in itertools.combinations(results, 2))
    if output == "fp16":  # a device may flush a subnormal result
        assert all(np.abs(d[d != 0]).min() >= 2.0**-14 for d in results)


@slow
@pytest.mark.parametrize("output", ["fp16", "bf16"])
def test_every_named_engine_is_identified(output):
    a, b = inputs(output, 1, output_format=output)
    for name in (name for name, steps in ENGINES.items() if WORD_FORMATS[output] in steps):
        d = round_to(mma(a, b, engine=name, word_format=output), output)
        found = identify(a, b, d, word_format=output, output_format=output)
        assert (found.exact, found.drain, found.output_format) == (True, None, output)
        assert name in found.names
        assert len(found.names) <= 2


@slow
@pytest.mark.parametrize("seed", range(3))
def test_an_unnamed_step_is_found_whatever_the_order(seed):
    step = random_record(np.random.default_rng(seed + 1))
    a, b = inputs(seed=seed, output_format="fp16")
    d = round_to(in_parts(a, b, sliced(512, 2, 64), engine=step), "fp16", range_policy="ignore")
    found = explain(a, b, d)
    assert (found.exact, found.engine, found.output_format) == (True, step, "fp16")
    assert found.order.startswith("sliced-K: 2 accumulators take turns every 64")


@pytest.mark.parametrize(
    ("spoil", "mishap"),
    [
        pytest.param(lambda a, b: mma(a, b).T, "transposed", marks=slow),
        pytest.param(
            lambda a, b: mma(*inputs(seed=1, output_format="fp16")), "unrelated", marks=slow
        ),
        pytest.param(lambda a, b: 0 * mma(a, b), "unrelated", marks=slow),
        pytest.param(with_fp16_accumulator, "missing entries", marks=slow),
    ],
)
def test_mishaps_show_although_most_sums_cancel(spoil, mishap):
    a, b = inputs(output_format="fp16")
    with np.errstate(all="ignore"):
        d = spoil(a, b).astype(np.float16)
    assert list(identify(a, b, d, output_format="fp16").mishaps) == [mishap]


def test_an_unknown_output_format():
    with pytest.raises(ValueError, match="unknown output_format"):
        inputs(output_format="tf32")
