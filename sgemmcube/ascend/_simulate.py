"""The hierarchical roofline of one product. Every figure here is modelled, none measured."""

import math
from dataclasses import dataclass

from sgemmcube._arithmetic import require_choice
from sgemmcube.ascend._blocking import (
    PIPELINES,
    READINGS,
    Blocking,
    Pipeline,
    Reading,
    feasible_blockings,
    require_on_device,
    require_shape,
)
from sgemmcube.ascend._counts import count_term, count_vector_passes
from sgemmcube.ascend._device import ASCEND_910A, TERMS, Device
from sgemmcube.ascend._timing import time_term, time_vector_pass

_LEVELS = ("main memory", "L2", "L1", "L0A", "L0B", "L0C", "UB")
_UNITS = (*_LEVELS, "Cube", "vector", "overhead")


@dataclass(frozen=True)
class Simulation:
    """The modelled cost of one product, with its split and reconstruction.

    Attributes
    ----------
    shape : tuple of int
        The m, k and n that were modelled.
    blocking : Blocking
        The block sizes and the device.
    pipeline : str
        The buffering: "double" or "single".
    active_cores : int
        The cores that get a block row; the others idle through the three products.
    cube_cycles : int
        The fractal steps of all cores together.
    bytes : dict of str to int
        What the whole chip moves at each level. "main memory" counts the reads that miss L2, and
        the writes that do not stay in it. "L1" counts the blocks fetched into L1, "L0A" and "L0B"
        those staged from it, and "L0C" the accumulators moved to UB. "UB" counts the loads and
        stores of the split, the partial sums and the reconstruction. "L2" is the sum of "L1" and
        "UB".
    busy_seconds : dict of str to float
        The busiest core's time at each level, and in "Cube", "vector" and "overhead". These
        overlap.
    stage_seconds : dict of str to float
        The time of "split", "products" and "reconstruction", which follow one another.
    reading : str
        How often the accumulator leaves L0C: "per group" or "per block".
    """

    __module__ = "sgemmcube.ascend"

    shape: tuple[int, int, int]
    blocking: Blocking
    pipeline: Pipeline
    active_cores: int
    cube_cycles: int
    bytes: dict[str, int]
    busy_seconds: dict[str, float]
    stage_seconds: dict[str, float]
    reading: Reading = "per group"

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
    pipeline: Pipeline = "double",
    *,
    reading: Reading = "per group",
) -> Simulation:
    """Model the time of one termwise product on an Ascend NPU. Nothing is measured.

    Parameters
    ----------
    m, k, n : int
        The sizes: A is `m` x `k`, and B is `k` x `n`.
    blocking : Blocking, optional
        The block sizes, and through them the device; by default the paper's best, on the 910A.
    pipeline : {"double", "single"}, default "double"
        Whether transfers overlap the Cube's work, or a core does one thing at a time.
    reading : {"per block", "per group"}, default "per group"
        How often Algorithm 1 drains its accumulator; the paper can be read either way. The
        arithmetic of `gemm` drains it per block.

    Returns
    -------
    Simulation
        The time, the throughput, and the traffic at each level.

    References
    ----------
    .. [1] Xue et al., "SGEMM-cube", Algorithm 1. https://arxiv.org/abs/2507.23387

    Examples
    --------
    >>> from sgemmcube import ascend
    >>> print(ascend.simulate(5632, 5632, 5632, ascend.Blocking(64, 64, 64)))
    43.3 TFLOP/s (modelled), bottleneck: L2
    """
    shape = require_shape(m, k, n)
    blocking, device, _ = require_on_device(blocking)
    double = require_choice("pipeline", pipeline, PIPELINES) == "double"
    term = count_term(*shape, blocking, require_choice("reading", reading, READINGS))
    split, reconstruction = count_vector_passes(*shape, device)
    runs = {
        "split": (1, time_vector_pass(split, device, double)),
        "products": (TERMS, time_term(term, device, double)),
        "reconstruction": (1, time_vector_pass(reconstruction, device, double)),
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
    pipeline: Pipeline = "double",
    *,
    reading: Reading = "per group",
) -> list[Simulation]:
    """Model one product under every blocking that fits a device.

    Parameters
    ----------
    m, k, n : int
        The sizes: A is `m` x `k`, and B is `k` x `n`.
    device : Device, default ASCEND_910A
        The chip.
    pipeline : {"double", "single"}, default "double"
        Whether transfers overlap the Cube's work, or a core does one thing at a time.
    reading : {"per block", "per group"}, default "per group"
        How often Algorithm 1 drains its accumulator; the paper can be read either way. The
        arithmetic of `gemm` drains it per block.

    Returns
    -------
    list of Simulation
        The fastest comes first. Of equals, the smaller sizes come first.
    """
    simulations = (
        simulate(m, k, n, each, pipeline, reading=reading) for each in feasible_blockings(device)
    )
    return sorted(simulations, key=lambda simulation: simulation.seconds)
