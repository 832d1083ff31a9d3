"""The paper's speed experiments, timed on this CPU's emulation. They say nothing about an NPU."""

import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from sgemmcube import gemm
from sgemmcube.study.experiment import Experiment, Panel
from sgemmcube.study.experiments.blocks import PIPELINES, sizes_of, square_blockings
from sgemmcube.study.experiments.speed import GROWING, shapes
from sgemmcube.study.inputs import Inputs
from sgemmcube.study.lab import Lab
from sgemmcube.study.table import Row
from sgemmcube.study.trials import one_blas_thread

ROUNDS = 11, 21
"""Those of the default run, and of the full one."""

_DEPTHS = (16, 32, 64)
_BAND = "gflops_lower_quartile", "gflops_upper_quartile"
_METHOD = (
    f"One thread; 2mkn / time. The line is the median of {ROUNDS[0]} rounds ({ROUNDS[1]} with "
    "--full), and the band holds the middle half of them."
)


class _Point(NamedTuple):
    cells: Row
    inputs: Inputs
    multiply: Callable[..., object]


def _timed(lab: Lab, points: Sequence[_Point]) -> Iterator[Row]:
    """Time every point of a figure once a round, so that a busy spell treats all alike."""
    operands = {inputs: inputs.draw(lab.seed, 0) for inputs in {point.inputs for point in points}}
    rates = defaultdict(list)
    with one_blas_thread():
        for _ in range(lab.size(*ROUNDS)):
            for index, (_, of, multiply) in enumerate(points):
                start = time.perf_counter()
                multiply(*operands[of])
                rates[index].append(2 * of.m * of.k * of.n / (time.perf_counter() - start) / 1e9)
    for point, gflops in zip(points, rates.values(), strict=True):
        quantiles = np.quantile(gflops, (0.5, 0.25, 0.75)).tolist()
        yield {**point.cells, **dict(zip(("gflops", *_BAND), quantiles, strict=True))}


def _buffering(lab: Lab) -> Iterator[Row]:
    size = lab.size(352, 704)
    points = [
        _Point(
            {"pipeline": pipeline, "size": size, **sizes_of(blocking)},
            Inputs("signed", size, size, size),
            partial(gemm, blocking=blocking, pipeline=pipeline, threads=1),
        )
        for blocking in square_blockings((16, 48, 96, 176), _DEPTHS)
        for pipeline in PIPELINES
    ]
    return _timed(lab, points)


BUFFERING = Experiment(
    "buffering-cpu",
    "Single against double buffering, on this CPU",
    "timed",
    f"Termwise over block sizes, at 352³ (704³ with --full). {_METHOD}",
    _buffering,
    Panel("bm", "gflops", colour="pipeline", x_label="bm = bn", band=_BAND).for_each(bk=_DEPTHS),
    across=3,
    caption="Block size matters here too. Double buffering has little to gain: a CPU has caches "
    "and prefetchers, and no engine that copies while it computes. Where the bands overlap, the "
    "run cannot tell the two apart.",
)


def _throughput(lab: Lab) -> Iterator[Row]:
    sizes, fixed = lab.size(([64, 128, 256, 512], 512), ([64 * 2**i for i in range(6)], 1024))
    calls: dict[str, Callable[..., object]] = {
        "SGEMM": np.matmul,
        "termwise": partial(gemm, threads=1),
    }
    points = [
        _Point({**cells, "method": method}, Inputs("signed", *shape), call)
        for cells, shape in shapes(sizes, fixed)
        for method, call in calls.items()
    ]
    return _timed(lab, points)


THROUGHPUT = Experiment(
    "throughput-cpu",
    "Throughput against matrix size, on this CPU",
    "timed",
    f"Sizes that do not grow stay at 512 (1024 with --full). {_METHOD}",
    _throughput,
    Panel("size", "gflops", band=_BAND).for_each(growing=GROWING),
    across=3,
    caption="The emulation does three products where SGEMM does one, so it climbs toward a third "
    "of SGEMM's speed.",
)
