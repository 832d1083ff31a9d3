"""What each reading of Algorithm 1 costs in speed, on the model of the Ascend 910A."""

from collections.abc import Iterator
from dataclasses import replace

from sgemmcube.ascend import ASCEND_910A, Blocking, simulate
from sgemmcube.study.claims import Check, Claim, Quantity
from sgemmcube.study.experiment import Experiment, Panel
from sgemmcube.study.experiments.throughput import MANY_SIZES, MODEL_TOLERANCE, PUBLISHED_PEAK
from sgemmcube.study.table import TableRow
from sgemmcube.study.trials.methods import READINGS
from sgemmcube.study.trials.runner import Runner

_NO_OVERHEAD = "with no overhead"


def _readings(_: Runner) -> Iterator[TableRow]:
    ideal = Blocking(device=replace(ASCEND_910A, block_overhead=0))
    for reading in READINGS:
        for series, blocking in {"with the fitted overhead": None, _NO_OVERHEAD: ideal}.items():
            for size in MANY_SIZES:
                tflops = simulate(size, size, size, blocking, reading=reading).tflops
                yield {"reading": reading, "series": series, "size": size, "tflops": tflops}


def peak_without_overhead(reading: str) -> Quantity:
    """The highest speed at any size, with the fitted constant left out."""
    return lambda table: float(table.numbers("tflops", reading=reading, series=_NO_OVERHEAD).max())


def speed_claim(reading: str) -> str:
    """The id of the claim that a reading can reach the published speed."""
    return f"speed-{reading.replace(' ', '-')}"


EACH_READING = Experiment(
    "readings",
    "Throughput under each reading of Algorithm 1",
    "modelled",
    "The paper's blocking, double-buffered, at m = k = n. The model assumes that the Cube waits "
    "while its accumulator moves to UB. Without the overhead, nothing in it is fitted.",
    _readings,
    Panel("size", "tflops", colour="series", guides={"as published": PUBLISHED_PEAK}).for_each(
        reading=READINGS
    ),
    caption="Moving a block's accumulator out takes as long as filling it. So draining every "
    "block, which the accuracy results assume, halves the Cube's peak throughput.",
    claims=[
        Claim(
            speed_claim(reading),
            "5.4",
            f"The published {PUBLISHED_PEAK} TFLOP/s is attainable if the accumulator is drained "
            f"{reading}. (Checked to 15%.)",
            [
                Check(
                    f"peak TFLOP/s {_NO_OVERHEAD}",
                    peak_without_overhead(reading),
                    at_least=PUBLISHED_PEAK * (1 - MODEL_TOLERANCE),
                )
            ],
            source="project",
            basis="modelled",
        )
        for reading in READINGS
    ],
)
