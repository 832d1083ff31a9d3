import itertools
import pickle
from dataclasses import FrozenInstanceError, replace

import numpy as np
import pytest

from sgemmcube.ascend import ASCEND_910A, ASCEND_910B3, Blocking, Device, feasible_blockings


def test_the_default_is_default_best():
    blocking = Blocking()
    assert (blocking.bm, blocking.bk, blocking.bn, blocking.n_fused) == (176, 64, 176, 44)
    assert round(blocking.fusion_efficiency, 3) == 0.945
    assert Blocking(device=ASCEND_910B3).n_fused == 21
    assert Blocking(n_fused=22).fusion_efficiency == blocking.fusion_efficiency / 2


def test_a_blocking_is_a_value():
    blocking = Blocking(np.int64(176), n_fused=np.int32(44))
    assert type(blocking.bm) is type(blocking.n_fused) is int
    assert {blocking, Blocking(), pickle.loads(pickle.dumps(blocking))} == {Blocking()}
    with pytest.raises(FrozenInstanceError):
        blocking.bm = 16


@pytest.mark.parametrize("device", [ASCEND_910A, ASCEND_910B3, replace(ASCEND_910A, cores=8), None])
def test_the_repr_tells_the_whole_blocking(device):
    names = {"ASCEND_910A": ASCEND_910A, "ASCEND_910B3": ASCEND_910B3, "Device": Device}
    blocking = Blocking(device=device)
    assert eval(repr(blocking), {"Blocking": Blocking, **names}) == blocking


def test_without_a_device_only_alignment_is_checked():
    blocking = Blocking(4096, 4096, 4096, device=None)
    assert blocking.n_fused is None
    assert Blocking(n_fused=1000, device=None).n_fused == 1000
    with pytest.raises(ValueError, match="device=None"):
        _ = blocking.fusion_efficiency


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bm": 272, "bn": 16}, "17408 elements of L0A.* 16384"),
        ({"bm": 16, "bn": 272}, "17408 elements of L0B.* 16384"),
        ({"bm": 208, "bn": 208}, "259584 bytes of UB.* 253952"),
        ({"device": replace(ASCEND_910A, l0c_bytes=65536)}, "123904 bytes of L0C.* 65536"),
        ({"device": replace(ASCEND_910A, l1_bytes=65536)}, "33792 elements of L1.* 32768"),
        ({"n_fused": 45}, "n_fused=45 needs 529408 elements of L1.* 524288.* at most 44"),
    ],
)
def test_an_overfilled_buffer_is_named_with_both_numbers(options, message):
    with pytest.raises(ValueError, match=message):
        Blocking(**options)


@pytest.mark.parametrize("device", [ASCEND_910A, None])
@pytest.mark.parametrize("name", ["bm", "bk", "bn", "n_fused"])
@pytest.mark.parametrize(
    ("value", "error"), [(0, ValueError), (-16, ValueError), (16.0, TypeError), (True, TypeError)]
)
def test_sizes_are_positive_integers(device, name, value, error):
    with pytest.raises(error, match=name):
        Blocking(**{name: value}, device=device)


def test_misaligned_sizes_and_other_devices_are_refused():
    with pytest.raises(ValueError, match="bk must be a multiple of 16, not 24"):
        Blocking(bk=24, device=None)
    with pytest.raises(TypeError, match="must be a Device"):
        Blocking(device="910A")
    with pytest.raises(TypeError, match="must be a Device"):
        feasible_blockings(None)


@pytest.mark.parametrize(("device", "ub_kib"), [(ASCEND_910A, 248), (ASCEND_910B3, 184)])
def test_feasible_blockings_are_those_within_the_papers_limits(device, ub_kib):
    expected = [
        (bm, bk, bn)
        for bm, bk, bn in itertools.product(range(16, 1100, 16), repeat=3)
        if max(bm, bn) * bk <= 64 * 256 and bm * bn * 6 <= ub_kib * 1024
    ]
    blockings = feasible_blockings(device)
    assert [(each.bm, each.bk, each.bn) for each in blockings] == expected
    for each in blockings:
        free = device.l1_bytes // 2 - each.bk * (each.n_fused * each.bm + 2 * each.bn)
        assert 0 <= free < each.bm * each.bk


def test_f_covers_the_papers_range():
    efficiencies = [each.fusion_efficiency for each in feasible_blockings()]
    assert (round(min(efficiencies), 2), round(max(efficiencies), 2)) == (0.92, 1)


def test_the_peak_is_a_third_of_the_cubes():
    assert 3 * ASCEND_910A.peak_tflops == pytest.approx(262.144)


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"cores": 0}, ValueError, "cores must be positive"),
        ({"cores": 2.5}, TypeError, "cores must be an integer"),
        ({"clock_hz": np.nan}, ValueError, "clock_hz must be positive and finite"),
        ({"memory_bandwidth": np.inf}, ValueError, "memory_bandwidth"),
        ({"l2_read_rate": 0}, ValueError, "l2_read_rate must be positive"),
        ({"vector_rate": "256"}, TypeError, "vector_rate must be a number"),
        ({"block_overhead": -1}, ValueError, "block_overhead must be non-negative"),
        ({"name": None}, TypeError, "name must be a string"),
        ({"l0a_bytes": 64}, ValueError, "one fractal needs 256 elements of L0A"),
        ({"ub_bytes": 256}, ValueError, "one fractal needs 1536 bytes of UB"),
        ({"l1_bytes": 1024}, ValueError, "one fractal needs 768 elements of L1"),
    ],
)
def test_impossible_devices_are_refused(changes, error, message):
    with pytest.raises(error, match=message):
        replace(ASCEND_910A, **changes)
