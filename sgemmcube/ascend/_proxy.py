"""The paper's traffic proxy: a heuristic for main memory alone, and not a count of bytes."""

import math
from dataclasses import dataclass

from sgemmcube.ascend._blocking import Blocking, require_on_device, require_shape
from sgemmcube.ascend._device import FP32_BYTES


@dataclass(frozen=True)
class TrafficProxy:
    """The paper's `combined_formula`, in elements, with its `oi_roof` and `roofline_bound`."""

    __module__ = "sgemmcube.ascend"

    a_reads: float
    b_reads: float
    c_reads_and_writes: float
    intensity: float
    """FP32-equivalent operations per byte, at four bytes an element."""
    ceiling_tflops: float
    """The lower of the device's peak, and its memory bandwidth times the intensity."""

    @property
    def total(self) -> float:
        """The sum of the three terms."""
        return self.a_reads + self.b_reads + self.c_reads_and_writes


def traffic_proxy(m: int, k: int, n: int, blocking: Blocking | None = None) -> TrafficProxy:
    """Return the proxy for an `m` x `k` by `k` x `n` product on the blocking's device."""
    m, k, n = require_shape(m, k, n)
    blocking, device, _ = require_on_device(blocking)
    terms = (
        float(m * k),
        m * k * n / (device.cores * blocking.bm),
        2 * m * k * n * blocking.bm / (blocking.fusion_efficiency * device.l1_elements),
    )
    intensity = 2 * m * k * n / (FP32_BYTES * sum(terms))
    ceiling = min(device.peak_tflops, device.memory_bandwidth * intensity / 1e12)
    return TrafficProxy(*terms, intensity, ceiling)


def stationary_bm(blocking: Blocking | None = None) -> float:
    """Return the b_m that minimises the proxy, with f held at this blocking's."""
    blocking, device, _ = require_on_device(blocking)
    return math.sqrt(blocking.fusion_efficiency * device.l1_elements / (2 * device.cores))
