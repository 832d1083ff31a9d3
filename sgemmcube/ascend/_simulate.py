"""The hierarchical roofline of one product. Every figure here is modelled, none measured."""

import math
from dataclasses import dataclass

from sgemmcube._arithmetic import require_choice
from sgemmcube.ascend._blocking import (
    PIPELINES,
    READINGS,
    Blocking,
    feasible_blockings,
    require_on_device,
    require_shape,
)
from sgemmcube.ascend._counts import count_sweeps, count_term
from sgemmcube.ascend._device import ASCEND_910A, TERMS, Device
from sgemmcube.ascend._timing import time_sweep, time_term

_LEVELS = ("main memory", "L2", "L1", "L0A", "L0B", "L0C", "UB")
_UNITS = (*_LEVELS, "Cube", "vector", "overhead")


@dataclass(frozen=True)
class Simulation:
    """The modelled cost of one product, with its split and reconstruction."""

    __module__ = "sgemmcube.ascend"

    shape: tuple[int, int, int]
    """m, k and n."""
    blocking: Blocking
    pipeline: str
    active_cores: int
    """The cores that get a block row; the others idle through the three products."""
    cube_cycles: int
    """The fractal steps of all cores together."""
    bytes: dict[str, int]
    """What the whole chip moves at "main memory", "L2", "L1", "L0A", "L0B", "L0C" and "UB"."""
    busy_seconds: dict[str, float]
    """The busiest core's time at each level and in "Cube", "vector" and "overhead"."""
    stage_seconds: dict[str, float]
    """The time of "split", "products" and "reconstruction", which follow one another."""
    reading: str = "per group"
    """How often the accumulator leaves L0C."""

    @property
    def seconds(self) -> float:
        """The time from FP32 operands in main memory to the FP32 result there."""
        return sum(self.stage_seconds.values())

    @property
    def tflops(self) -> float:
        """FP32-equivalent TFLOP/s: 2mkn over the time."""
        return self._operations / self.seconds / 1e12

    @property
    def bottleneck(self) -> str:
        """The level or unit that is busy longest."""
        return max(self.busy_seconds, key=self.busy_seconds.__getitem__)

    @property
    def intensities(self) -> dict[str, float]:
        """Operations per byte at each level. With `Device.bandwidths`, these draw the roofline."""
        return {level: self._operations / size for level, size in self.bytes.items()}

    @property
    def _operations(self) -> int:
        return 2 * math.prod(self.shape)

    def __str__(self) -> str:
        return f"{self.tflops:.3g} TFLOP/s (modelled), bottleneck: {self.bottleneck}"


def simulate(
    m: int,
    k: int,
    n: int,
    blocking: Blocking | None = None,
    pipeline: str = "double",
    *,
    reading: str = "per group",
) -> Simulation:
    """Model an `m` x `k` by `k` x `n` termwise product on the blocking's device.

    `blocking` defaults to the paper's, on the 910A. `pipeline` is "double" or "single" buffering.
    `reading` is how often Algorithm 1 drains its accumulator: "per group", or "per block" as the
    arithmetic of `gemm` does.
    """
    shape = require_shape(m, k, n)
    blocking, device, _ = require_on_device(blocking)
    double = require_choice("pipeline", pipeline, PIPELINES) == "double"
    term = count_term(*shape, blocking, require_choice("reading", reading, READINGS))
    split, reconstruction = count_sweeps(*shape, device)
    runs = {
        "split": (1, time_sweep(split, device, double)),
        "products": (TERMS, time_term(term, device, double)),
        "reconstruction": (1, time_sweep(reconstruction, device, double)),
    }

    moved, busy = dict.fromkeys(_LEVELS, 0), dict.fromkeys(_UNITS, 0.0)
    for times, stage in runs.values():
        for level, size in stage.bytes.items():
            moved[level] += times * size
        for unit, cycles in stage.busy_cycles.items():
            busy[unit] += times * cycles / device.clock_hz
    return Simulation(
        shape=shape,
        blocking=blocking,
        pipeline=pipeline,
        active_cores=term.active_cores,
        cube_cycles=TERMS * term.fractal_steps.chip,
        bytes=moved,
        busy_seconds=busy,
        stage_seconds={
            name: times * stage.cycles / device.clock_hz for name, (times, stage) in runs.items()
        },
        reading=reading,
    )


def rank_blockings(
    m: int,
    k: int,
    n: int,
    device: Device = ASCEND_910A,
    pipeline: str = "double",
    *,
    reading: str = "per group",
) -> list[Simulation]:
    """Simulate every feasible blocking, fastest first. Of equals, the smaller sizes come first."""
    simulations = (
        simulate(m, k, n, each, pipeline, reading=reading) for each in feasible_blockings(device)
    )
    return sorted(simulations, key=lambda simulation: simulation.seconds)
