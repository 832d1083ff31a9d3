"""An Ascend NPU as a record of sizes and rates."""

import math
from dataclasses import dataclass, fields

from sgemmcube._arithmetic import FRACTAL, require_number, require_positive_integer

KIB = 1024
MIB = 1024 * KIB
FP16_BYTES = 2
FP32_BYTES = 4
TERMS = 3
"""The FP16 products that make one FP32 product: high·high, low·high and high·low."""


def _require_finite(name: str, value: object, *, zero_allowed: bool) -> float:
    number = require_number(name, value)
    if not math.isfinite(number) or number < 0 or (number == 0 and not zero_allowed):
        sign = "non-negative" if zero_allowed else "positive"
        raise ValueError(f"{name} must be {sign} and finite, not {number}")
    return number


@dataclass(frozen=True, kw_only=True)
class Device:
    """The sizes and rates of a chip whose cores each multiply one FP16 fractal per cycle.

    `ASCEND_910A` and `ASCEND_910B3` are ready-made. Each rate is in bytes per cycle per core, and
    defaults to the vendor's figure for those two.

    Parameters
    ----------
    name : str
        What messages call it.
    cores : int
        The number of cores, each with a Cube and a vector unit.
    clock_hz : float
        The cycles in a second.
    l1_bytes, l0a_bytes, l0b_bytes, l0c_bytes, ub_bytes : int
        The sizes of one core's buffers.
    l2_bytes : int
        The size of the cache that all cores share.
    memory_bandwidth : float
        The bytes per second between main memory and the whole chip.
    memory_read_rate, memory_write_rate : float, default 32
        The rates from and to main memory.
    l2_read_rate, l2_write_rate : float, default 110 and 86
        The rates from and to L2.
    l1_to_l0a_rate, l1_to_l0b_rate : float, default 512 and 256
        The rates at which blocks are staged for the Cube.
    l0c_to_ub_rate : float, default 256
        The rate at which accumulators are drained.
    ub_write_rate : float, default 64
        The rate at which UB is stored.
    vector_rate : float, default 256
        The rate of the vector unit.
    block_overhead : float, default 28
        The cycles lost on each block product: the model's one calibrated constant.

    Examples
    --------
    >>> from sgemmcube import ascend
    >>> from dataclasses import replace
    >>> round(replace(ascend.ASCEND_910A, name="half", cores=16).peak_tflops, 1)
    43.7
    """

    __module__ = "sgemmcube.ascend"

    name: str
    cores: int
    clock_hz: float
    l1_bytes: int
    l0a_bytes: int
    l0b_bytes: int
    l0c_bytes: int
    ub_bytes: int
    l2_bytes: int
    memory_bandwidth: float
    memory_read_rate: float = 32
    memory_write_rate: float = 32
    l2_read_rate: float = 110
    l2_write_rate: float = 86
    l1_to_l0a_rate: float = 512
    l1_to_l0b_rate: float = 256
    l0c_to_ub_rate: float = 256
    ub_write_rate: float = 64
    vector_rate: float = 256
    block_overhead: float = 28

    def __post_init__(self) -> None:
        if not isinstance(self.name, str):
            raise TypeError(f"name must be a string, not {self.name!r}")
        for field in fields(self):
            name, value = field.name, getattr(self, field.name)
            if field.type is int:
                value = require_positive_integer(name, value)
            elif field.type is float:
                value = _require_finite(name, value, zero_allowed=name == "block_overhead")
            object.__setattr__(self, name, value)
        if shortage := self._shortage(FRACTAL, FRACTAL, FRACTAL):
            raise ValueError(f"even a block of one fractal {shortage}")

    def __repr__(self) -> str:
        if self in (ASCEND_910A, ASCEND_910B3):
            return self.name.upper().replace(" ", "_")
        settings = (f"{field.name}={getattr(self, field.name)!r}" for field in fields(self))
        return f"Device({', '.join(settings)})"

    @property
    def peak_tflops(self) -> float:
        """The FP32-equivalent peak: a third of the Cubes' FP16 TFLOP/s."""
        return self.cores * self.clock_hz * 2 * FRACTAL**3 / TERMS / 1e12

    @property
    def l1_elements(self) -> int:
        """The paper's L1: how many FP16 elements one core's L1 holds."""
        return self.l1_bytes // FP16_BYTES

    @property
    def bandwidths(self) -> dict[str, float]:
        """The most bytes per second that each level can move, over the whole chip."""
        rates = {
            "main memory": self.memory_read_rate + self.memory_write_rate,
            "L2": max(self.l2_read_rate, self.l2_write_rate),
            "L1": self.l2_read_rate,
            "L0A": self.l1_to_l0a_rate,
            "L0B": self.l1_to_l0b_rate,
            "L0C": self.l0c_to_ub_rate,
            "UB": max(self.l2_read_rate, self.ub_write_rate),
        }
        peaks = {level: rate * self.cores * self.clock_hz for level, rate in rates.items()}
        return peaks | {"main memory": min(peaks["main memory"], self.memory_bandwidth)}

    def _most_fused(self, bm: int, bk: int, bn: int) -> int:
        """The paper's `N_fused`: the blocks of A that fit in L1 beside two blocks of B."""
        return (self.l1_elements - 2 * bk * bn) // (bm * bk)

    def _shortage(self, bm: int, bk: int, bn: int, n_fused: int = 1) -> str | None:
        """Name the first buffer that these blocks overfill: the paper's `block_limit`, and L1."""
        for buffer, needed, held, unit in (
            # Half of L0A and of L0B is the second buffer.
            ("L0A", bm * bk, self.l0a_bytes // (2 * FP16_BYTES), "elements"),
            ("L0B", bk * bn, self.l0b_bytes // (2 * FP16_BYTES), "elements"),
            ("UB", bm * bn * (FP32_BYTES + FP16_BYTES), max(0, self.ub_bytes - 8 * KIB), "bytes"),
            ("L0C", bm * bn * FP32_BYTES, self.l0c_bytes, "bytes"),
            ("L1", n_fused * bm * bk + 2 * bk * bn, self.l1_elements, "elements"),
        ):
            if needed > held:
                return f"needs {needed} {unit} of {buffer}, but {self.name} has room for {held}"
        return None


ASCEND_910A = Device(
    name="Ascend 910A",
    cores=32,
    clock_hz=1.0e9,
    l1_bytes=1 * MIB,
    l0a_bytes=64 * KIB,
    l0b_bytes=64 * KIB,
    l0c_bytes=256 * KIB,
    ub_bytes=256 * KIB,
    l2_bytes=32 * MIB,
    memory_bandwidth=1.2e12,
)

ASCEND_910B3 = Device(
    name="Ascend 910B3",
    cores=20,
    clock_hz=1.8e9,
    l1_bytes=512 * KIB,
    l0a_bytes=64 * KIB,
    l0b_bytes=64 * KIB,
    l0c_bytes=128 * KIB,
    ub_bytes=192 * KIB,
    l2_bytes=192 * MIB,
    memory_bandwidth=1.6e12,
)
