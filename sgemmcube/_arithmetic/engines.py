"""Matrix engines: how one step adds products to an accumulator."""

from dataclasses import dataclass
from typing import Literal

from .arguments import require_choice, require_integer
from .shapes import FRACTAL


@dataclass(frozen=True)
class FloatEngine:
    """An engine that sums `length` products in FP32, then adds that dot to its accumulator."""

    length: Literal[1, 16]
    toward_zero: bool = False


@dataclass(frozen=True)
class TensorCore:
    """An engine that aligns, truncates and adds FP16 products as NVIDIA's tensor cores do.

    Each step takes `length` products and the accumulator, cuts them toward zero to
    `fraction_bits` bits below the largest exponent among them, adds them exactly, and cuts the
    sum toward zero to FP32.

    `length` is 1, 2, 4, 8 or 16. `fraction_bits` is from 1 to 29 - log2(length).
    """

    __module__ = "sgemmcube"

    length: int
    fraction_bits: int

    def __post_init__(self) -> None:
        for name in ("length", "fraction_bits"):
            object.__setattr__(self, name, require_integer(name, getattr(self, name)))
        if self.length < 1 or FRACTAL % self.length:
            raise ValueError(f"length must be 1, 2, 4, 8 or 16, not {self.length}")
        # A cut product is below 2**(fraction_bits + 2), and a step's products sum in an int32.
        most = 30 - self.length.bit_length()
        if not 1 <= self.fraction_bits <= most:
            raise ValueError(
                f"fraction_bits must be from 1 to {most} at length {self.length}, "
                f"not {self.fraction_bits}"
            )


ENGINES: dict[str, FloatEngine | TensorCore] = {
    "cube": FloatEngine(FRACTAL),
    "cube-rz": FloatEngine(FRACTAL, toward_zero=True),
    "sequential": FloatEngine(1),
    "v100": TensorCore(4, 23),
    "a100": TensorCore(8, 24),
    "h100": TensorCore(16, 25),
}


def find_engine(engine: object) -> FloatEngine | TensorCore:
    """Return the record of an engine given by name or as a `TensorCore`."""
    if isinstance(engine, TensorCore):
        return engine
    return ENGINES[require_choice("engine", engine, ENGINES)]
