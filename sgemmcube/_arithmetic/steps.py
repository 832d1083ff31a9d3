"""The family of matrix engines: how one step adds products to an accumulator."""

from dataclasses import KW_ONLY, dataclass, fields

import numpy as np

from .arguments import require_choice, require_integer
from .shapes import FRACTAL

SUMMATIONS = ("chain", "tree", "fused")
STEP_ROUNDINGS = ("nearest", "zero")
LENGTHS = (1, 2, 4, 8, 16, 32)
FRACTION_BITS = range(1, 41)
RESULT_BITS = range(1, 24)
EXPONENT_FLOORS = range(-252, -125)

_FUSED_ONLY = ("fraction_bits", "exponent_floor", "accumulator_after", "result_bits")


@dataclass(frozen=True, repr=False)
class Engine:
    """One step of a matrix engine: `length` exact products join an FP32 accumulator.

    Parameters
    ----------
    summation
        "chain" adds the products one by one, and "tree" in pairs, rounding every sum; their dot is
        then added to the accumulator. "fused" adds them and the accumulator with one rounding.
    length
        1, 2, 4, 8, 16 or 32.
    rounding
        "nearest", with ties to even, or "zero".
    fraction_bits
        A fused step first cuts each term toward zero, this many bits below the greatest exponent
        among them: from 1 to 40. With None it is exact.
    exponent_floor
        The least that this greatest exponent counts as: from -252 to -126. Only BF16 and TF32
        products are small enough to meet it.
    accumulator_after
        Whether a fused step rounds the sum of the products alone, and then adds the accumulator.
    result_bits
        The fraction bits that a fused step's rounding keeps: from 1 to FP32's 23.
    flush
        Whether subnormal words, products, sums and accumulators count as zero.
    """

    __module__ = "sgemmcube"

    summation: str
    length: int = FRACTAL
    _: KW_ONLY
    rounding: str = "nearest"
    fraction_bits: int | None = None
    exponent_floor: int | None = None
    accumulator_after: bool = False
    result_bits: int = 23
    flush: bool = False

    def __post_init__(self) -> None:
        for name, choices in (("summation", SUMMATIONS), ("rounding", STEP_ROUNDINGS)):
            object.__setattr__(self, name, str(require_choice(name, getattr(self, name), choices)))
        self._require_among("length", LENGTHS, "1, 2, 4, 8, 16 or 32")
        self._require_within("result_bits", RESULT_BITS)
        if self.fraction_bits is not None:
            self._require_within("fraction_bits", FRACTION_BITS)
        if self.exponent_floor is not None:
            self._require_within("exponent_floor", EXPONENT_FLOORS)
            if self.fraction_bits is None:
                raise ValueError("exponent_floor needs fraction_bits: an exact sum aligns nothing")
        for name in ("accumulator_after", "flush"):
            if not isinstance(value := getattr(self, name), bool | np.bool):
                raise TypeError(f"{name} must be True or False, not {value!r}")
            object.__setattr__(self, name, bool(value))
        for name in self._departures() if self.summation != "fused" else ():
            if name in _FUSED_ONLY:
                raise ValueError(f"{name} belongs to a fused step, not to a {self.summation}")

    def __repr__(self) -> str:
        keywords = "".join(f", {name}={value!r}" for name, value in self._departures().items())
        return f"{type(self).__name__}({self.summation!r}, {self.length}{keywords})"

    def _departures(self) -> dict[str, object]:
        """The keywords that are not at their defaults."""
        return {
            field.name: getattr(self, field.name)
            for field in fields(self)
            if field.kw_only and getattr(self, field.name) != field.default
        }

    def _require_within(self, name: str, values: range) -> None:
        self._require_among(name, values, f"from {values[0]} to {values[-1]}")

    def _require_among(self, name: str, values: range | tuple[int, ...], described: str) -> None:
        value = require_integer(name, getattr(self, name))
        if value not in values:
            raise ValueError(f"{name} must be {described}, not {value}")
        object.__setattr__(self, name, value)


class Mi300xStep(Engine):
    """The one step outside the family. Its products are aligned and summed alone; that sum and the
    accumulator are rounded down, to 32 and 24 fraction bits of the greater exponent, and added;
    the total is rounded down to 31 fraction bits, and then to nearest.
    """


@dataclass(frozen=True)
class TensorCore:
    """An engine that aligns, truncates and adds products as NVIDIA's tensor cores do.

    Each step takes `length` products and the accumulator, cuts them toward zero to
    `fraction_bits` bits below the largest exponent among them, adds them exactly, and cuts the
    sum toward zero to FP32.

    It is short for `Engine("fused", length, rounding="zero", fraction_bits=fraction_bits)`.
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
        most = 30 - self.length.bit_length()
        if not 1 <= self.fraction_bits <= most:
            raise ValueError(
                f"fraction_bits must be from 1 to {most} at length {self.length}, "
                f"not {self.fraction_bits}"
            )
