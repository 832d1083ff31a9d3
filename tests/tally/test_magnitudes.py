"""An operand's counts agree with plain NumPy, whether its product makes them or a scan does."""

import contextlib

import numpy as np
import pytest
from support import LAYOUTS, assert_same_bits, scattered, with_special_values

from sgemmcube import Blocking, RangeError, gemm
from sgemmcube._arithmetic import MODES, RANGE_POLICIES, Arithmetic
from sgemmcube._core.counted import multiply_and_count
from sgemmcube._core.options import check_options
from sgemmcube._kernels.passes.magnitudes import MagnitudeCounts
from sgemmcube._tally.magnitudes import Magnitudes, complete, edges_of

pytestmark = pytest.mark.usefixtures("isa")

WINDOW = Arithmetic.from_options().splittings[0].window
EDGES = np.float32([WINDOW.floor, WINDOW.ceiling, 1e-45, np.inf])
VALUES = np.float32([*EDGES, *np.nextafter(EDGES, 0), np.nan, 1])
VIEWS = {**LAYOUTS, "broadcast": lambda x: np.broadcast_to(x[:1], x.shape)}

SHAPES = {
    "packed": (70, 150, 100),
    "packed, with B kept": (600, 40, 200),
    "packed, by groups": (20, 9000, 20),
    "packed stack": (3, 40, 33, 50),
    "one row": (1, 70, 2100),
    "few rows": (13, 700, 1100),
    "few columns": (1100, 40, 3),
    "one step": (400, 9, 1000),
    "one step, transposed": (300, 16, 2),
    "tiny stack": (2, 37, 3, 20, 2),
    "one dot": (1, 1500, 1),
    "many dots": (19, 1, 130, 1),
}


def empty_counts(window):
    return MagnitudeCounts(*edges_of(window))


def completed(x, counts):
    complete(counts, x)
    magnitudes = Magnitudes()
    magnitudes.add(counts)
    return magnitudes


def by_numpy(x, window):
    sizes = np.abs(x[np.isfinite(x) & (x != 0)]).astype(np.float32)
    return Magnitudes(
        sizes.size,
        np.sum(sizes < window.floor),
        np.sum(sizes >= window.ceiling),
        sizes.min(initial=np.inf).view(np.uint32),
        sizes.max(initial=0).view(np.uint32),
    )


@pytest.mark.parametrize("shape", [(1, 1), (3, 7), (2, 21, 50), (4100, 17), (2, 4100)], ids=str)
def test_the_scan_counts_the_finite_non_zero_entries(rng, shape):
    for view in VIEWS.values():
        x = view(rng.choice([*VALUES, *-VALUES], shape))
        assert completed(x, empty_counts(WINDOW)) == by_numpy(x, WINDOW)


@pytest.mark.parametrize("value", VALUES, ids=str)
def test_whole_fractals_of_one_value(value):
    x = np.full((32, 32), value)
    assert completed(x, empty_counts(WINDOW)) == by_numpy(x, WINDOW)


@pytest.mark.filterwarnings("ignore::sgemmcube.RangeWarning")
@pytest.mark.parametrize("name", SHAPES)
def test_a_product_counts_each_entry_once_and_keeps_its_bits(rng, name):
    *stack, m, k, n = SHAPES[name]
    for policy in RANGE_POLICIES:
        lowest, highest = [(-17, 3), (-9, 17)][rng.integers(2)]
        a, b = (
            scattered(rng, (*stack, m, k), lowest, highest),
            scattered(rng, (*stack, k, n), -16, 0),
        )
        if policy != "rescale":
            a = with_special_values(rng, a, rng.integers(2))
        a, b = (VIEWS[rng.choice(sorted(VIEWS))](x) for x in (a, b))
        blocking = Blocking(bm=32, bk=48, bn=32, n_fused=2, device=None)
        settings = {
            "mode": rng.choice(MODES),
            "scale_exponent": 12,
            "range_policy": policy,
            "scheme": rng.choice(["fp16x3", "fp16x3", "fp16x3", "fp16x2"]),
            "engine": "cube",
            "blocking": rng.choice([None, None, blocking]),
            "pipeline": rng.choice(["single", "double"]),
            "threads": int(rng.integers(1, 4)),
        }
        options = check_options(*settings.values())
        windows = [x.window for x in options.arithmetic.splittings]
        counts = tuple(map(empty_counts, windows))
        c = np.empty((*stack, m, n), np.float32, "C" if stack else rng.choice(["C", "F"]))
        with contextlib.suppress(RangeError):
            multiply_and_count(a, b, c, options, counts)
            assert_same_bits(c, gemm(a, b, **settings))
        assert all(x.is_complete for x in counts)
        assert list(map(completed, (a, b), counts)) == list(map(by_numpy, (a, b), windows))


def test_many_bands_leave_the_counts_to_a_scan(rng):
    a, b = scattered(rng, (20, 30), -90, 30), scattered(rng, (30, 20), -3, 0)
    options = check_options("termwise", 12, "rescale", "fp16x3", "cube", None, "double", None)
    counts = empty_counts(WINDOW), empty_counts(WINDOW)
    multiply_and_count(a, b, np.empty((20, 20), np.float32), options, counts)
    assert list(map(completed, (a, b), counts)) == [by_numpy(x, WINDOW) for x in (a, b)]
