"""Boxes outside the family: the probe forces no match, and says what it can."""

import numpy as np
import pytest

from sgemmcube import Engine, mma, round_to
from sgemmcube.probe import _nearest, identify, inputs

A, B = inputs()


@pytest.fixture
def short_search(monkeypatch):
    """The grid of likely engines takes seconds, and a mishap is recognised without it."""
    monkeypatch.setattr(_nearest, "steps", lambda *_: [])


def not_exact(d):
    found = identify(A, B, d)
    assert not found.exact
    assert found.share == np.mean(mma(A, B, engine=found.engine, drain=found.drain) == d) < 1
    assert str(found).startswith("Not exact")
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


@pytest.mark.usefixtures("short_search")
@pytest.mark.slow
def test_a_box_that_rounds_at_random_and_flushes(rng):
    a, b = (np.where(np.abs(x) < 2.0**-14, 0, x) for x in (A, B))
    found = not_exact(rounding_by(lambda: rng.random((192, 192)) < 0.5, a, b))
    assert (found.bias, found.subnormals_survive) == ("none", False)


@pytest.mark.usefixtures("short_search")
@pytest.mark.parametrize("overflow", ["ignore", pytest.param("saturate", marks=pytest.mark.slow)])
def test_output_rounded_to_fp16(overflow):
    found = not_exact(round_to(mma(A, B), "fp16", range_policy=overflow))
    assert list(found.mishaps) == ["narrow output"]
    assert "rounded to FP16" in str(found)


@pytest.mark.usefixtures("short_search")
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


@pytest.mark.usefixtures("short_search")
@pytest.mark.slow
def test_rows_summed_in_different_orders():
    d = mma(A, B, engine="cube-fused")
    d[96:] = mma(np.roll(A[96:], 256, axis=1), np.roll(B, 256, axis=0), engine="cube-fused")
    assert list(not_exact(d).mishaps) == ["rows differ"]


@pytest.mark.usefixtures("short_search")
@pytest.mark.parametrize("engine", ["sequential", Engine("tree", 8, flush=True)])
@pytest.mark.slow
def test_draining_at_uneven_intervals(engine):
    d = sum(mma(A[:, x:y], B[x:y], engine=engine) for x, y in ((0, 192), (192, 352), (352, 512)))
    assert "drained at k = 192, 352." in not_exact(d).mishaps["uneven drains"]


@pytest.mark.usefixtures("short_search")
@pytest.mark.slow
def test_one_wrong_bit_is_no_match():
    d = mma(A, B, engine="v100")
    d.view(np.uint32)[150, 7] ^= 1
    found = not_exact(d)
    assert found.share == (d.size - 1) / d.size
    assert "99.9%" in str(found)
