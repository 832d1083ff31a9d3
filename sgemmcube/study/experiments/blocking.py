"""The paper's blocking on the Ascend 910A: what L1 holds, and the two rooflines."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

import numpy as np

from sgemmcube.ascend import (
    ASCEND_910A,
    Blocking,
    feasible_blockings,
    simulate,
    stationary_bm,
    traffic_proxy,
)
from sgemmcube.ascend._blocking import Pipeline
from sgemmcube.study.claims import Check, Claim, values
from sgemmcube.study.experiment import Experiment, Panel
from sgemmcube.study.table import Numbers, Table, TableRow
from sgemmcube.study.trials.inputs import PAPER_BLOCKING
from sgemmcube.study.trials.runner import Runner

PIPELINES: tuple[Pipeline, ...] = ("single", "double")
SIZE = 5632
"""The paper gives no matrix size. At this one, each of the 32 cores gets one block of 176 rows."""
SHAPE = SIZE, SIZE, SIZE

_BALANCED, _UNBALANCED = "bn / bm from 0.5 to 2", "other bn / bm"
_PAPER_BLOCKING_NAME = "the paper's best, (176, 64, 176)"


def square_blockings(sides: Iterable[int], depths: Iterable[int]) -> list[Blocking]:
    """The feasible blockings with one of these bm = bn and one of these bk."""
    sides, depths = set(sides), set(depths)
    return [b for b in feasible_blockings() if b.bm == b.bn and b.bm in sides and b.bk in depths]


def sizes_of(blocking: Blocking) -> TableRow:
    """A blocking's cells in a table."""
    return {"bm": blocking.bm, "bk": blocking.bk, "bn": blocking.bn}


def _fusion(_: Runner) -> Iterator[TableRow]:
    by_size: dict[tuple[str, int], list[Blocking]] = defaultdict(list)
    for each in feasible_blockings():
        shape = _BALANCED if 0.5 <= each.bn / each.bm <= 2 else _UNBALANCED
        by_size[shape, each.bm * each.bk].append(each)
    by_size[_PAPER_BLOCKING_NAME, PAPER_BLOCKING.bm * PAPER_BLOCKING.bk] = [PAPER_BLOCKING]
    for (shape, elements), blockings in sorted(by_size.items()):
        least = min(blockings, key=lambda blocking: blocking.fusion_efficiency)
        yield {
            "block_shape": shape,
            "block_elements": elements,
            "n_fused": least.n_fused,
            "fusion_efficiency": least.fusion_efficiency,
            "stationary_bm": stationary_bm(least),
        }


def _changes_of_n_fused(table: Table) -> Numbers:
    return np.diff(table.numbers("n_fused", block_shape=_BALANCED))


FUSION = Experiment(
    "fusion",
    "N_fused and f against block size",
    "modelled",
    "How many blocks of A fit in L1 beside two of B, and the share f of L1 that they fill. Each "
    "point is the minimum over the feasible blockings of its size.",
    _fusion,
    [
        Panel("block_elements", column, colour="block_shape", joined=False)
        for column in ("n_fused", "fusion_efficiency")
    ],
    caption="N_fused falls in inverse proportion to the block, so L1 stays nearly full.",
    figure="6",
    claims=[
        Claim(
            "n-fused",
            "5.3",
            "N_fused falls as bm·bk grows, and is 44 for (176, 64, 176).",
            [
                Check(
                    "change of N_fused from each size to the next", _changes_of_n_fused, at_most=0
                ),
                Check(
                    "N_fused of (176, 64, 176)",
                    values("n_fused", block_shape=_PAPER_BLOCKING_NAME),
                    44,
                    44,
                ),
            ],
            basis="derived",
        ),
        Claim(
            "l1-stays-full",
            "5.3",
            "While bn / bm lies between 0.5 and 2, the share f of L1 in use is from 0.92 to 1.",
            [Check("f", values("fusion_efficiency", block_shape=_BALANCED), 0.915, 1)],
            basis="derived",
        ),
        Claim(
            "proxy-optimum",
            "5.3",
            "The paper's traffic proxy has its minimum within one fractal (16) of bm = 96.",
            [
                Check(
                    "bm that minimises the proxy",
                    values("stationary_bm", block_shape=_BALANCED),
                    80,
                    112,
                )
            ],
            basis="derived",
        ),
    ],
)


def _roof(bandwidth: float, lowest: float, highest: float) -> Iterator[tuple[float, float]]:
    """The corners of min(peak, bandwidth x intensity), in TFLOP/s."""
    slope, peak = bandwidth / 1e12, ASCEND_910A.peak_tflops
    for intensity in (lowest, peak / slope, highest):
        yield intensity, min(peak, slope * intensity)


def _proxy_roofline(_: Runner) -> Iterator[TableRow]:
    for pipeline in PIPELINES:
        for blocking in square_blockings(range(16, 193, 16), range(16, 257, 16)):
            yield {
                "series": f"{pipeline} buffering",
                **sizes_of(blocking),
                "proxy_intensity": traffic_proxy(*SHAPE, blocking).intensity,
                "tflops": simulate(*SHAPE, blocking, pipeline).tflops,
            }
    for intensity, tflops in _roof(ASCEND_910A.memory_bandwidth, 0.0, 600.0):
        yield {"series": "ceiling", "proxy_intensity": intensity, "tflops": tflops}


PROXY_ROOFLINE = Experiment(
    "proxy-roofline",
    "The paper's proxy roofline",
    "modelled",
    f"Blockings with bm = bn at {SIZE}³, against the intensity that the paper's traffic proxy "
    "gives them, on the paper's linear axes. The ceiling is set by main memory's bandwidth on the "
    "left, and by a third of the Cubes' FP16 peak on the right.",
    _proxy_roofline,
    [Panel("proxy_intensity", "tflops", colour="series", joined=False)],
    caption="Blockings of one intensity differ widely in speed, so the proxy predicts speed "
    "poorly, as the paper warns.",
    figure="10",
)

_ROOFLINE_BLOCKINGS = {
    _PAPER_BLOCKING_NAME: PAPER_BLOCKING,
    "its baseline bm, (96, 64, 96)": Blocking(96, 64, 96),
    "small blocks, (32, 32, 32)": Blocking(32, 32, 32),
}


def _hierarchical_roofline(_: Runner) -> Iterator[TableRow]:
    for level, bandwidth in ASCEND_910A.bandwidths.items():
        for name, blocking in _ROOFLINE_BLOCKINGS.items():
            run = simulate(*SHAPE, blocking)
            point = {"intensity": run.intensities[level], "tflops": run.tflops}
            yield {"level": level, "series": name, **sizes_of(blocking), **point}
        for intensity, tflops in _roof(bandwidth, 2.0, 1000.0):
            yield {"level": level, "series": "ceiling", "intensity": intensity, "tflops": tflops}


HIERARCHICAL_ROOFLINE = Experiment(
    "hierarchical-roofline",
    "The hierarchical roofline",
    "modelled",
    f"Each level of memory has its own ceiling and its own intensity, here at {SIZE}³ with double "
    "buffering.",
    _hierarchical_roofline,
    Panel("intensity", "tflops", colour="series", joined=False, y_scale="log").for_each(
        level=ASCEND_910A.bandwidths
    ),
    across=4,
    caption="A point on the slope of a ceiling would be limited by that level. The paper's "
    "blocking lies under the flat part of every one; small blocks come nearest the slopes of L2 "
    "and L1.",
)
