"""The Ascend device: its buffers, its layouts, and a model of its speed."""

from sgemmcube.ascend._blocking import Blocking, feasible_blockings
from sgemmcube.ascend._device import ASCEND_910A, ASCEND_910B3, Device

__all__ = ["ASCEND_910A", "ASCEND_910B3", "Blocking", "Device", "feasible_blockings"]
