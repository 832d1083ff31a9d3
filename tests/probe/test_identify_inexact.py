"""Results that one call of `mma` does not give: `identify` forces no match, and says why."""

import numpy as np
import pytest
from black_boxes import in_parts, normal, sliced, split_k

from sgemmcube import Engine, mma, round_to
from sgemmcube.probe import explain, identify, inputs

A, B = inputs()


def not_exact(d):
    found = identify(A, B, d)
    assert not found.exact
    assert found.share == np.mean(mma(A, B, engine=found.engine, drain=found.drain) == d) < 1
    assert str(found).startswith("Not exact")
    return found


def in_another_order(d, a=A, b=B):
    found = identify(a, b, d)
    assert (found.exact, found.share, found.drain) == (True, 1, None)
    assert str(found).startswith("Exact")
    exec(found.python, scope := {"a": a, "b": b})
    np.testing.assert_array_equal(scope["d"], d)
    return found


def rounding_by(rounds_up, a=A, b=B):
    """A fused step of 16, which takes the FP32 number above its sum where `rounds_up` says so."""
    acc = np.zeros((192, 192), np.float32)
    for first in range(0, 512, 16):
        total = acc + a[:, first : first + 16].astype(float) @ b[first : first + 16]
        acc = total.astype(np.float32)
        below = np.where(acc > total, np.nextafter(acc, np.float32(-np.inf)), acc)
        above = np.where(acc < total, np.nextafter(acc, np.float32(np.inf)), acc)
        acc = np.where(rounds_up(), above, below)
    return acc


@pytest.mark.slow
def test_a_box_that_rounds_upward():
    found = not_exact(rounding_by(lambda: True))
    assert (found.bias, found.subnormals_survive, found.mishaps) == ("upward", True, {})
    assert found.bits_kept in (21, 22, 23)


@pytest.mark.slow
def test_a_box_that_rounds_at_random_and_flushes(rng):
    a, b = (np.where(np.abs(x) < 2.0**-14, 0, x) for x in (A, B))
    found = not_exact(rounding_by(lambda: rng.random((192, 192)) < 0.5, a, b))
    assert (found.bias, found.subnormals_survive) == ("none", False)
    assert "kept\n" not in str(found)


@pytest.mark.parametrize("overflow", ["ignore", "saturate"])
@pytest.mark.slow
def test_output_rounded_to_fp16(overflow):
    found = not_exact(round_to(mma(A, B), "fp16", range_policy=overflow))
    assert list(found.mishaps) == ["narrow output"]
    assert "FP16" in found.mishaps["narrow output"]


@pytest.mark.parametrize(
    ("place", "value", "count"), [(np.s_[187], 0, 192), (np.s_[5, :3], np.nan, 3)]
)
@pytest.mark.slow
def test_entries_that_were_never_written(place, value, count):
    d = mma(A, B)
    d[place] = value
    assert f"in {count} of its entries" in not_exact(d).mishaps["missing entries"]


def test_a_transposed_result():
    found = not_exact(mma(A, B, engine="a100").T)
    assert (list(found.mishaps), found.names) == (["transposed"], ("a100", "ada"))


@pytest.mark.slow
def test_rows_summed_in_different_orders():
    d = mma(A, B, engine="cube-fused")
    d[96:] = mma(np.roll(A[96:], 256, axis=1), np.roll(B, 256, axis=0), engine="cube-fused")
    assert list(not_exact(d).mishaps) == ["rows differ"]


@pytest.mark.parametrize("engine", ["sequential", Engine("tree", 8, flush=True)])
@pytest.mark.slow
def test_draining_at_uneven_intervals(engine):
    d = sum(mma(A[:, x:y], B[x:y], engine=engine) for x, y in ((0, 192), (192, 352), (352, 512)))
    assert "192, 352" in in_another_order(d).mishaps["uneven drains"]


@pytest.mark.slow
def test_one_wrong_bit_is_no_match():
    d = mma(A, B, engine="v100")
    d.view(np.uint32)[150, 7] ^= 1
    found = not_exact(d)
    assert found.share == (d.size - 1) / d.size


@pytest.mark.parametrize(
    ("parts", "in_pairs", "order"),
    [
        (sliced(512, 2, 32), False, "sliced-K: 2 accumulators take turns every 32 products"),
        (split_k(512, 6, 32), True, "split-K in 6 parts of 96, added in pairs"),
    ],
)
@pytest.mark.slow
def test_another_order_is_found_and_is_no_drain(parts, in_pairs, order):
    found = in_another_order(in_parts(A, B, parts, in_pairs, engine="a100"))
    assert (found.order, found.drain, found.names) == (order, None, ("a100", "ada"))
    assert list(found.mishaps) == ["other order"]
    assert "Draining" not in str(found)


@pytest.mark.slow
def test_split_k_in_order_is_offered_beside_the_drain_that_it_equals():
    found = identify(A, B, in_parts(A, B, split_k(512, 4, 32), engine="a100"))
    assert (found.exact, found.drain) == (True, 128)
    assert "or split-K in 4 parts" in str(found)


@pytest.mark.slow
@pytest.mark.parametrize("parts", [sliced(512, 3, 32), sliced(512, 8, 16)])
def test_an_order_that_the_search_lacks_gets_its_step_and_no_drain(parts):
    found = not_exact(in_parts(A, B, parts, engine="a100"))
    assert (found.order, found.drain) == (None, None)
    assert found.engine == Engine("fused", 8, rounding="zero", fraction_bits=24)


def test_sliced_k_on_any_operands_is_no_drain(rng):
    a, b = (x.astype(np.float16) for x in normal(rng, 12, 96, 12))
    found = in_another_order(in_parts(a, b, sliced(96, 2, 16), engine="h100"), a, b)
    assert found.names == ("h100", "b200")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("spoil", "mistake"),
    [
        (np.transpose, "transposed"),
        (lambda d: np.roll(d, 1, axis=0), "unrelated"),
        (lambda d: np.where(np.arange(24) == 3, 0, d), "unwritten"),
    ],
)
@pytest.mark.parametrize("sign", [np.positive, np.abs])
def test_identify_and_explain_see_the_same_mistake(rng, spoil, mistake, sign):
    a, b = (sign(x).astype(np.float16) for x in normal(rng, 24, 48, 24))
    d = spoil(mma(a, b))
    assert explain(a, b, d).fault.cause == mistake
    assert list(identify(a, b, d).mishaps) == [mistake.replace("unwritten", "missing entries")]
