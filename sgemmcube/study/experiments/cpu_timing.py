"""The paper's speed experiments, timed on this CPU's emulation. They say nothing about an NPU."""

import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sgemmcube import gemm
from sgemmcube._host.threads import one_blas_thread
from sgemmcube.methods._catalog import Method
from sgemmcube.study.experiment import Experiment, Panel
from sgemmcube.study.experiments.blocking import PIPELINES, sizes_of, square_blockings
from sgemmcube.study.experiments.throughput import GROWING, shapes
from sgemmcube.study.table import TableRow
from sgemmcube.study.trials.inputs import Inputs
from sgemmcube.study.trials.methods import LOCAL_SGEMM
from sgemmcube.study.trials.runner import Runner

ROUNDS = 11, 21
"""How often each point is timed: in the default run, and in a full one."""

_TERMWISE = Method(gemm, {"threads": 1, "range_policy": "check"}, label="termwise")
_DEPTHS = (16, 32, 64)
_BAND = "gflops_lower_quartile", "gflops_upper_quartile"
_HOW_TIMED = (
    f"One thread; 2mkn / time. The line is the median of {ROUNDS[0]} rounds ({ROUNDS[1]} with "
    "--full), and the band holds the middle half of them."
)


class _Point(NamedTuple):
    cells: TableRow
    inputs: Inputs
    method: Method


def _timed(runner: Runner, points: Sequence[_Point]) -> Iterator[TableRow]:
    """Time every point of a figure once a round, so that other load affects all points alike."""
    operands = {
        inputs: inputs.draw(runner.seed, 0) for inputs in {point.inputs for point in points}
    }
    rates = defaultdict(list)
    with one_blas_thread():
        for _ in range(runner.default_or_full(*ROUNDS)):
            for index, (_, inputs, method) in enumerate(points):
                start = time.perf_counter()
                method(*operands[inputs])
                seconds = time.perf_counter() - start
                rates[index].append(2 * inputs.m * inputs.k * inputs.n / seconds / 1e9)
    for point, gflops in zip(points, rates.values(), strict=True):
        quantiles = np.quantile(gflops, (0.5, 0.25, 0.75)).tolist()
        yield {**point.cells, **dict(zip(("gflops", *_BAND), quantiles, strict=True))}


def _buffering(runner: Runner) -> Iterator[TableRow]:
    size = runner.default_or_full(352, 704)
    points = [
        _Point(
            {"pipeline": pipeline, "size": size, **sizes_of(blocking)},
            Inputs("signed", size, size, size),
            _TERMWISE.with_options(blocking=blocking, pipeline=pipeline),
        )
        for blocking in square_blockings((16, 48, 96, 176), _DEPTHS)
        for pipeline in PIPELINES
    ]
    return _timed(runner, points)


BUFFERING = Experiment(
    "buffering-cpu",
    "Single against double buffering, on this CPU",
    "timed",
    f"Termwise over block sizes, at 352³ (704³ with --full). {_HOW_TIMED}",
    _buffering,
    Panel("bm", "gflops", colour="pipeline", x_label="bm = bn", band=_BAND).for_each(bk=_DEPTHS),
    across=3,
    caption="Block size matters here too. Double buffering has little to gain: a CPU has caches "
    "and prefetchers, and no engine that copies while it computes. Where the bands overlap, the "
    "run cannot tell the two apart.",
)


def _throughput(runner: Runner) -> Iterator[TableRow]:
    sizes, fixed = runner.default_or_full(
        ([64, 128, 256, 512], 512), ([64 * 2**i for i in range(6)], 1024)
    )
    points = [
        _Point({**cells, "method": method.name}, Inputs("signed", *shape), method)
        for cells, shape in shapes(sizes, fixed)
        for method in (LOCAL_SGEMM.method, _TERMWISE)
    ]
    return _timed(runner, points)


THROUGHPUT = Experiment(
    "throughput-cpu",
    "Throughput against matrix size, on this CPU",
    "timed",
    f"Sizes that do not grow stay at 512 (1024 with --full). {_HOW_TIMED}",
    _throughput,
    Panel("size", "gflops", band=_BAND).for_each(growing=GROWING),
    across=3,
    caption="The emulation does three products where SGEMM does one, so it climbs toward a third "
    "of SGEMM's speed.",
)
