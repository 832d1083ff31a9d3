from collections import Counter
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sgemmcube.ascend import (
    ASCEND_910A,
    ASCEND_910B3,
    Blocking,
    feasible_blockings,
    rank_blockings,
    simulate,
    traffic_proxy,
)

PAPER_SHAPE = (5632, 5632, 5632)


def pieces(items, length):
    return [items[start : start + length] for start in range(0, len(items), length)]


def block_sizes(size, block):
    return [16 * len(pieces(piece, 16)) for piece in pieces(range(size), block)]


def walk(m, k, n, blocking, reading):
    """Run Algorithm 1 block by block. Return each core's tally, and the bytes of main memory."""
    device = blocking.device
    heights, depths = block_sizes(m, blocking.bm), block_sizes(k, blocking.bk)
    widths = block_sizes(n, blocking.bn)
    cores = [Counter() for _ in range(device.cores)]
    b_stays, b_misses = 2 * sum(depths) * sum(widths) <= device.l2_bytes, 0
    for _term in range(3):
        in_l2 = set()
        for wave in pieces(heights, device.cores):
            in_l2 = in_l2 if b_stays else set()
            for core, height in zip(cores, wave, strict=False):
                for g, group in enumerate(pieces(depths, blocking.n_fused)):
                    core["fetch A"] += 2 * height * sum(group)
                    for j, width in enumerate(widths):
                        for p, depth in enumerate(group):
                            b_misses += 0 if (g, p, j) in in_l2 else 2 * depth * width
                            in_l2.add((g, p, j))
                            core["fetch B"] += 2 * depth * width
                            core["L0A"] += 2 * height * depth
                            core["L0B"] += 2 * depth * width
                            core["Cube"] += height * depth * width // 16**3
                            core["blocks"] += 1
                            if reading == "per block" or p == len(group) - 1:
                                core["L0C"] += 4 * height * width
                                earlier = g or (p and reading == "per block")
                                core["add"] += 4 * height * width if earlier else 0
                        core["load C"] += 4 * height * width if g else 0
                        core["store C"] += 4 * height * width
    return cores, b_misses


block = st.sampled_from([16, 32, 48])
shapes = st.tuples(st.integers(1, 250), st.integers(1, 150), st.integers(1, 100))
devices = st.builds(
    replace,
    st.sampled_from([ASCEND_910A, ASCEND_910B3]),
    cores=st.integers(1, 5),
    l2_bytes=st.sampled_from([1000, 20_000, 2**25]),
    memory_bandwidth=st.sampled_from([2e10, 1e12]),
)
blockings = st.builds(Blocking, block, block, block, st.integers(1, 4), devices)
readings = st.sampled_from(["per block", "per group"])


@given(shapes, blockings, readings)
def test_bytes_match_a_walk_of_the_loop_nest(shape, blocking, reading):
    (m, k, n), result = shape, simulate(*shape, blocking, reading=reading)
    cores, b_misses = walk(m, k, n, blocking, reading)
    chip = sum(cores, Counter())
    rows, depth, columns = (sum(block_sizes(size, 16)) for size in shape)
    callers = 4 * (m * k + k * n + m * n)
    intermediates = 2 * 2 * (rows * depth + depth * columns) + 3 * 4 * rows * columns
    partial_sums = chip["load C"] + chip["store C"]
    spilled = intermediates + partial_sums + chip["fetch A"] + b_misses
    l1, ub = chip["fetch A"] + chip["fetch B"], callers + intermediates + partial_sums
    assert result.bytes == {
        "main memory": callers + (spilled if intermediates > blocking.device.l2_bytes else 0),
        "L2": l1 + ub,
        "L1": l1,
        "L0A": chip["L0A"],
        "L0B": chip["L0B"],
        "L0C": chip["L0C"],
        "UB": ub,
    }
    assert result.cube_cycles == chip["Cube"]
    assert result.active_cores == sum(map(bool, cores))


@given(shapes, blockings, readings)
def test_cycles_match_the_busiest_core_of_the_walk(shape, blocking, reading):
    # With main memory out of the way, a single-buffered core does one thing after another.
    fast = {"memory_read_rate": 1e9, "memory_write_rate": 1e9, "memory_bandwidth": 1e30}
    device = replace(blocking.device, **fast)
    blocking = replace(blocking, device=device)
    cores = [
        {
            "L1": (core["fetch A"] + core["fetch B"]) / 110,
            "L0A": core["L0A"] / 512,
            "L0B": core["L0B"] / 256,
            "L0C": core["L0C"] / 256,
            "Cube": core["Cube"],
            "overhead": core["blocks"] * device.block_overhead,
            "write-back": core["load C"] / 110 + core["add"] / 256 + core["store C"] / 64,
        }
        for core in walk(*shape, blocking, reading)[0]
    ]
    busiest = max(cores, key=lambda cycles: sum(cycles.values()))
    result = simulate(*shape, blocking, "single", reading=reading)
    assert result.stage_seconds["products"] * device.clock_hz == pytest.approx(
        sum(busiest.values())
    )
    for unit in busiest.keys() - {"write-back"}:
        assert result.busy_seconds[unit] * device.clock_hz == pytest.approx(busiest[unit])


def test_double_buffering_matches_a_timeline_of_one_group():
    device = replace(ASCEND_910A, block_overhead=0, l2_bytes=2**30)
    fetched = staged = multiplied = 176 * 2816 * 2 / 110
    for _block in range(44):
        fetched += 22528 / 110
        staged = max(staged, fetched) + 22528 / 512 + 22528 / 256
        multiplied = max(multiplied, staged) + 484
    stored = multiplied + 123904 / 256 + 123904 / 64
    result = simulate(176, 2816, 176, Blocking(device=device))
    assert result.stage_seconds["products"] * 1e9 == pytest.approx(3 * stored)


def test_draining_every_block_holds_the_cube_up_as_long_as_it_works():
    blocking = Blocking(device=replace(ASCEND_910A, block_overhead=0))
    result = simulate(*PAPER_SHAPE, blocking, reading="per block")
    assert result.busy_seconds["L0C"] == result.busy_seconds["Cube"]
    assert result.tflops < ASCEND_910A.peak_tflops / 2


def test_the_readings_agree_where_a_group_is_one_block():
    by_group = simulate(*PAPER_SHAPE, Blocking(n_fused=1))
    by_block = simulate(*PAPER_SHAPE, Blocking(n_fused=1), reading="per block")
    assert by_group == replace(by_block, reading="per group") != by_block


def test_split_and_reconstruction_of_large_matrices_run_at_the_memory_bandwidth():
    stages = simulate(*PAPER_SHAPE).stage_seconds
    assert stages["split"] == pytest.approx(2 * 5632**2 * (4 + 2 + 2) / 1.2e12)
    assert stages["reconstruction"] == pytest.approx(5632**2 * (3 * 4 + 4) / 1.2e12)


@given(shapes, blockings, readings)
def test_no_result_passes_a_roof_and_double_buffering_never_loses(shape, blocking, reading):
    double, single = (
        simulate(*shape, blocking, pipeline, reading=reading) for pipeline in ("double", "single")
    )
    roofs = [
        double.intensities[level] * bandwidth / 1e12
        for level, bandwidth in blocking.device.bandwidths.items()
    ]
    assert 0 < single.tflops <= double.tflops * (1 + 1e-12)
    assert double.tflops <= min(blocking.device.peak_tflops, *roofs) * (1 + 1e-12)
    assert double.bytes == single.bytes


@pytest.mark.parametrize(
    ("changes", "bottleneck"),
    [
        ({}, "Cube"),
        ({"memory_bandwidth": 1e11}, "main memory"),
        ({"memory_read_rate": 1}, "main memory"),
        ({"memory_write_rate": 1}, "main memory"),
        ({"l2_read_rate": 10}, "L2"),
        ({"l1_to_l0a_rate": 10}, "L0A"),
        ({"l1_to_l0b_rate": 10}, "L0B"),
        ({"l0c_to_ub_rate": 1}, "L0C"),
        ({"ub_write_rate": 1}, "UB"),
        ({"vector_rate": 1}, "vector"),
        ({"block_overhead": 1000}, "overhead"),
    ],
)
def test_a_throttled_unit_becomes_the_bottleneck(changes, bottleneck):
    result = simulate(*PAPER_SHAPE, Blocking(device=replace(ASCEND_910A, **changes)))
    assert result.bottleneck == bottleneck
    assert result.seconds >= result.busy_seconds[bottleneck]


def test_a_lone_core_reads_all_of_b_at_its_own_memory_rate():
    device = replace(ASCEND_910A, block_overhead=0)
    result = simulate(16, 8192, 8192, Blocking(16, 64, 256, device=device))
    assert (result.active_cores, result.bottleneck) == (1, "main memory")
    assert result.stage_seconds["products"] == pytest.approx(3 * 2 * 8192**2 / 32e9, rel=0.01)


def test_one_more_block_row_costs_a_whole_wave():
    full, over = (simulate(176 * rows, 5632, 5632).busy_seconds["Cube"] for rows in (32, 33))
    assert over == 2 * full


def test_the_overhead_is_the_whole_number_of_cycles_that_fits_65_3_best():
    def miss(cycles):
        blocking = Blocking(device=replace(ASCEND_910A, block_overhead=cycles))
        return abs(simulate(*PAPER_SHAPE, blocking).tflops - 65.3)

    assert min(range(200), key=miss) == ASCEND_910A.block_overhead
    assert str(simulate(*PAPER_SHAPE)) == "65.3 TFLOP/s (modelled), bottleneck: Cube"


def test_the_single_buffered_peak_is_predicted_within_15_percent():
    best = rank_blockings(*PAPER_SHAPE, pipeline="single")[0]
    assert best.tflops == pytest.approx(41.7, rel=0.15)


def test_the_ranking_holds_every_blocking_with_the_small_ones_slow():
    ranking = rank_blockings(*PAPER_SHAPE)
    speeds = {result.blocking: result.tflops for result in ranking}
    assert set(speeds) == set(feasible_blockings())
    assert list(speeds.values()) == sorted(speeds.values(), reverse=True)
    small = [speeds[each] for each in speeds if max(each.bm, each.bk, each.bn) <= 32]
    assert max(small) < speeds[Blocking()] / 4


@pytest.mark.parametrize("function", [simulate, traffic_proxy, rank_blockings])
@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ((0, 1, 1), ValueError, "m must be positive"),
        ((1, -1, 1), ValueError, "k must be positive"),
        ((1, 1, 1.0), TypeError, "n must be an integer"),
        ((1, 1, 10**400), ValueError, r"below 2\*\*63"),
        ((1, 1, 1, (176, 64, 176)), TypeError, "must be a (Blocking|Device)"),
    ],
)
def test_impossible_sizes_are_refused(function, arguments, error, message):
    with pytest.raises(error, match=message):
        function(*arguments)


def test_a_simulation_needs_a_device_and_a_known_pipeline_and_reading():
    with pytest.raises(ValueError, match="device=None"):
        simulate(1, 1, 1, Blocking(device=None))
    with pytest.raises(ValueError, match="unknown pipeline 'triple'"):
        simulate(1, 1, 1, pipeline="triple")
    with pytest.raises(ValueError, match="unknown reading 'never'"):
        simulate(1, 1, 1, reading="never")
