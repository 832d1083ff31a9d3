"""The paper's traffic proxy: a heuristic for main memory alone, and not a count of bytes."""

import math
from dataclasses import dataclass

from sgemmcube.ascend._blocking import Blocking, require_on_device, require_shape
from sgemmcube.ascend._device import FP32_BYTES


@dataclass(frozen=True)
class TrafficProxy:
    """The paper's heuristic for the traffic to main memory, with the roofline that it gives.

    Attributes
    ----------
    a_reads : float
        The elements of A that are read: ``m * k``.
    b_reads : float
        Those of B: ``m * k * n / (cores * bm)``.
    c_reads_and_writes : float
        Those of C: ``2 * m * k * n * bm / (f * L1)``.
    intensity : float
        The FP32-equivalent operations per byte, at four bytes an element.
    ceiling_tflops : float
        The lower of the device's peak, and its memory bandwidth times the intensity.
    """

    __module__ = "sgemmcube.ascend"

    a_reads: float
    b_reads: float
    c_reads_and_writes: float
    intensity: float
    ceiling_tflops: float

    @property
    def total(self) -> float:
        """The sum of the three terms."""
        return self.a_reads + self.b_reads + self.c_reads_and_writes


def traffic_proxy(m: int, k: int, n: int, blocking: Blocking | None = None) -> TrafficProxy:
    """Evaluate the paper's traffic proxy for one product. `simulate` does not use it.

    Parameters
    ----------
    m, k, n : int
        The sizes: A is `m` x `k`, and B is `k` x `n`.
    blocking : Blocking, optional
        The block sizes, and through them the device; by default the paper's best, on the 910A.

    Returns
    -------
    TrafficProxy
        The paper's `combined_formula`, `oi_roof` and `roofline_bound`.
    """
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
    """Return the block height that minimises the paper's traffic proxy.

    Parameters
    ----------
    blocking : Blocking, optional
        It gives the device, and the share f of L1 that is held fixed; by default the paper's best.

    Returns
    -------
    float
        ``sqrt(f * L1 / (2 * cores))``, which the paper rounds up to 96.
    """
    blocking, device, _ = require_on_device(blocking)
    return math.sqrt(blocking.fusion_efficiency * device.l1_elements / (2 * device.cores))
