"""The paper's speed experiments, timed on this CPU's emulation. They say nothing about an NPU."""

import statistics
import time
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import TypeVar

import numpy as np

from sgemmcube import gemm
from sgemmcube.study.experiment import Experiment, Panel
from sgemmcube.study.experiments.blocks import PIPELINES, sizes_of, square_blockings
from sgemmcube.study.experiments.speed import GROWING, shapes
from sgemmcube.study.inputs import Inputs
from sgemmcube.study.lab import Lab
from sgemmcube.study.table import Row
from sgemmcube.study.trials import one_blas_thread

T = TypeVar("T")

_METHOD = "One thread; the median of 3 runs taken in turn (5 with --full); 2mkn / time."


def _gflops(lab: Lab, of: Inputs, calls: Mapping[T, Callable[..., object]]) -> dict[T, float]:
    """Time the calls in turn, so that a drifting clock treats all alike."""
    a, b = of.draw(lab.seed, 0)
    seconds: dict[T, list[float]] = {key: [] for key in calls}
    with one_blas_thread():
        for _ in range(lab.size(3, 5)):
            for key, call in calls.items():
                start = time.perf_counter()
                call(a, b)
                seconds[key].append(time.perf_counter() - start)
    flops = 2 * of.m * of.k * of.n
    return {key: flops / statistics.median(times) / 1e9 for key, times in seconds.items()}


def _buffering(lab: Lab) -> Iterator[Row]:
    size = lab.size(352, 704)
    calls = {
        (pipeline, blocking): partial(gemm, blocking=blocking, pipeline=pipeline, threads=1)
        for blocking in square_blockings((16, 48, 96, 176), (16, 32, 64, 128))
        for pipeline in PIPELINES
    }
    rates = _gflops(lab, Inputs("signed", size, size, size), calls)
    for (pipeline, blocking), gflops in rates.items():
        yield {"pipeline": pipeline, "size": size, **sizes_of(blocking), "gflops": gflops}


BUFFERING = Experiment(
    "buffering-cpu",
    "Single against double buffering",
    "timed",
    "Termwise GFLOP/s over block sizes. A CPU has caches and prefetchers, and no engine that "
    f"copies while it computes, so it has little to gain. {_METHOD}",
    _buffering,
    Panel("bm", "bk", cells="gflops", x_label="bm = bn").for_each(pipeline=PIPELINES),
)


def _throughput(lab: Lab) -> Iterator[Row]:
    sizes, fixed = lab.size(([64, 128, 256, 512], 512), ([64 * 2**i for i in range(6)], 1024))
    calls: dict[str, Callable[..., object]] = {
        "SGEMM": np.matmul,
        "termwise": partial(gemm, threads=1),
    }
    for cells, shape in shapes(sizes, fixed):
        for method, gflops in _gflops(lab, Inputs("signed", *shape), calls).items():
            yield {**cells, "method": method, "gflops": gflops}


THROUGHPUT = Experiment(
    "throughput-cpu",
    "Throughput against matrix size",
    "timed",
    "The emulation does three products where SGEMM does one. Sizes that do not grow stay at 512 "
    f"(1024 with --full). {_METHOD}",
    _throughput,
    Panel("size", "gflops").for_each(growing=GROWING),
    across=3,
)
