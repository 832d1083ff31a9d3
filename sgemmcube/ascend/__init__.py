"""The Ascend device: its buffers, its layouts, and a model of its speed."""

from sgemmcube.ascend._blocking import Blocking, feasible_blockings
from sgemmcube.ascend._device import ASCEND_910A, ASCEND_910B3, Device
from sgemmcube.ascend._fractal import from_fractal, to_fractal
from sgemmcube.ascend._proxy import TrafficProxy, stationary_bm, traffic_proxy
from sgemmcube.ascend._simulate import Simulation, rank_blockings, simulate

__all__ = [
    "ASCEND_910A",
    "ASCEND_910B3",
    "Blocking",
    "Device",
    "Simulation",
    "TrafficProxy",
    "feasible_blockings",
    "from_fractal",
    "rank_blockings",
    "simulate",
    "stationary_bm",
    "to_fractal",
    "traffic_proxy",
]
