"""The paper's blocking on the Ascend 910A: what L1 holds, and the two rooflines."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

from sgemmcube.ascend import ASCEND_910A, Blocking, feasible_blockings, simulate, traffic_proxy
from sgemmcube.study.claims import Check, Claim, values
from sgemmcube.study.experiment import Experiment, Panel
from sgemmcube.study.lab import Lab
from sgemmcube.study.table import Row

PIPELINES = ("single", "double")
SIZE = 5632
"""The paper gives no size. This one gives each of the 32 cores one block row of 176."""
SHAPE = SIZE, SIZE, SIZE

_BALANCED, _LOPSIDED = "bn / bm from 0.5 to 2", "other bn / bm"


def square_blockings(sides: Iterable[int], depths: Iterable[int]) -> list[Blocking]:
    """The feasible blockings with one of these bm = bn and one of these bk."""
    sides, depths = set(sides), set(depths)
    return [b for b in feasible_blockings() if b.bm == b.bn and b.bm in sides and b.bk in depths]


def sizes_of(blocking: Blocking) -> Row:
    """A blocking's cells in a table."""
    return {"bm": blocking.bm, "bk": blocking.bk, "bn": blocking.bn}


def _fusion(_: Lab) -> Iterator[Row]:
    alike: dict[tuple[str, int], list[Blocking]] = defaultdict(list)
    for each in feasible_blockings():
        shape = _BALANCED if 0.5 <= each.bn / each.bm <= 2 else _LOPSIDED
        alike[shape, each.bm * each.bk].append(each)
    for (shape, elements), blockings in sorted(alike.items()):
        least = min(blockings, key=lambda blocking: blocking.fusion_efficiency)
        yield {
            "block_shape": shape,
            "block_elements": elements,
            "n_fused": least.n_fused,
            "fusion_efficiency": least.fusion_efficiency,
        }


FUSION = Experiment(
    "fusion",
    "N_fused and f against block size",
    "modelled",
    "How many blocks of A fit in L1 beside two of B, and the share f of L1 that they fill. Each "
    "point is the least among the feasible blockings of its size.",
    _fusion,
    [
        Panel("block_elements", column, colour="block_shape", joined=False)
        for column in ("n_fused", "fusion_efficiency")
    ],
    claims=[
        Claim(
            "l1-stays-full",
            "While bn / bm lies between 0.5 and 2, f is about 0.92 or more.",
            [Check("f", values("fusion_efficiency", block_shape=_BALANCED), at_least=0.915)],
        )
    ],
)


def _roof(bandwidth: float, lowest: float, highest: float) -> Iterator[tuple[float, float]]:
    """The corners of min(peak, bandwidth x intensity), in TFLOP/s."""
    slope, peak = bandwidth / 1e12, ASCEND_910A.peak_tflops
    for intensity in (lowest, peak / slope, highest):
        yield intensity, min(peak, slope * intensity)


def _proxy_roofline(_: Lab) -> Iterator[Row]:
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
    "gives them, on the paper's linear axes. The ceiling is main memory's, then a third of the "
    "Cubes' FP16 peak.",
    _proxy_roofline,
    [Panel("proxy_intensity", "tflops", colour="series", joined=False)],
)

_ROOFLINE_BLOCKINGS = {
    "the paper's best, (176, 64, 176)": Blocking(),
    "its baseline bm, (96, 64, 96)": Blocking(96, 64, 96),
    "small blocks, (32, 32, 32)": Blocking(32, 32, 32),
}


def _hierarchical_roofline(_: Lab) -> Iterator[Row]:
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
    "buffering. A point on the slope of a ceiling would be limited by that level.",
    _hierarchical_roofline,
    Panel("intensity", "tflops", colour="series", joined=False, y_scale="log").for_each(
        level=ASCEND_910A.bandwidths
    ),
    across=4,
)
