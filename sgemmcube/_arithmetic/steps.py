"""The family of matrix engines: how one step adds products to an accumulator."""

from dataclasses import KW_ONLY, dataclass, fields
from typing import Literal, get_args

import numpy as np

from .arguments import require_choice, require_integer
from .shapes import FRACTAL

Summation = Literal["chain", "tree", "fused", "reversed"]
StepRounding = Literal["nearest", "zero"]

SUMMATIONS: tuple[Summation, ...] = get_args(Summation)
STEP_ROUNDINGS: tuple[StepRounding, ...] = get_args(StepRounding)
LENGTHS = (1, 2, 4, 8, 16, 32)
FRACTION_BITS = range(1, 41)
RESULT_BITS = range(1, 24)
EXPONENT_FLOORS = range(-252, -125)

_FUSED_ONLY = ("fraction_bits", "exponent_floor", "accumulator_after", "result_bits")


@dataclass(frozen=True, repr=False)
class Engine:
    """One step of a matrix engine: `length` exact products join an FP32 accumulator.

    The record goes wherever an engine's name does, and works on any word format.

    Parameters
    ----------
    summation : {"chain", "tree", "fused", "reversed"}
        "chain" adds the products one by one, and "tree" in pairs, rounding every sum; their total
        is then added to the accumulator. "fused" adds them and the accumulator with one rounding.
        "reversed" adds each product to the accumulator, from the step's last to its first.
    length : {1, 2, 4, 8, 16, 32}, default 16
        The products in one step. k is padded with zeros to a multiple of it, and of 16.
    rounding : {"nearest", "zero"}, default "nearest"
        How sums are rounded to FP32: to nearest with ties to even, or toward zero.
    fraction_bits : int, optional
        From 1 to 40. A fused step first truncates each term toward zero, this many bits below the
        greatest exponent among the non-zero terms. By default the sum is exact.
    exponent_floor : int, optional
        From -252 to -126, with `fraction_bits`. That greatest exponent counts as at least this.
        FP16 and FP8 products are never small enough to meet it.
    accumulator_after : bool, default False
        Whether a fused step rounds the sum of the products alone, and then adds the accumulator.
    result_bits : int, default 23
        From 1 to FP32's 23: the fraction bits that a fused step's rounding keeps.
    flush : bool, default False
        Whether subnormal words, products, sums and accumulators count as zero. A "reversed" step
        flushes as x86 does: never a product, and a sum only after it is rounded to 24 bits.

    Raises
    ------
    ValueError
        If a value is out of range, or an option of fused steps is given to another step.

    References
    ----------
    .. [1] F. A. Khattak and M. Mikaitis, "Accurate Models of NVIDIA Tensor Cores".
       https://github.com/north-numerical-computing/MATLAB-tensor-core

    Examples
    --------
    A chain loses the small product, and an exact fused step keeps it:

    >>> from sgemmcube import Engine, mma
    >>> a, b = [4096, 2**-10, -4096], [8, 1, 8]
    >>> [float(mma(a, b, engine=Engine(summation))) for summation in ("chain", "fused")]
    [0.0, 0.0009765625]

    NVIDIA's tensor cores [1]_ align and truncate their terms. Four products of half an ulp of 1
    count only if a 24th fraction bit is kept:

    >>> words = [2**-12] * 4
    >>> for bits in (23, 24):
    ...     tensor_core = Engine("fused", 4, rounding="zero", fraction_bits=bits)
    ...     print(float(mma(words, words, 1, engine=tensor_core) - 1) * 2**23)
    0.0
    2.0
    """

    __module__ = "sgemmcube"

    summation: Summation
    length: int = FRACTAL
    _: KW_ONLY
    rounding: StepRounding = "nearest"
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
        for name in self._non_default_keywords() if self.summation != "fused" else ():
            if name in _FUSED_ONLY:
                raise ValueError(f"{name} belongs to a fused step, not to a {self.summation} step")

    def __repr__(self) -> str:
        keywords = "".join(
            f", {name}={value!r}" for name, value in self._non_default_keywords().items()
        )
        return f"{type(self).__name__}({self.summation!r}, {self.length}{keywords})"

    def _non_default_keywords(self) -> dict[str, object]:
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
    """The MI300X's step, which no `Engine` describes.

    Its products are aligned and summed alone. That sum and the accumulator are rounded down, to 32
    and 24 fraction bits of the greater exponent, and added. The total is rounded down to 31
    fraction bits, and then to nearest.
    """
