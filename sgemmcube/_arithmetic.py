"""Modes, schemes, engines and range policies, as records: all that decides a result's bits."""

import operator
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Final, Literal

FRACTAL: Final = 16
"""The side of the square that the Cube multiplies in one step."""

MODES = ("termwise", "elementwise", "reordered")
RANGE_POLICIES = ("check", "ignore", "saturate", "rescale")
SCALE_EXPONENTS = range(-18, 41)


class RangeError(ValueError):
    """A finite entry is too large for the words, or for the FP32 value, that must hold it."""

    __module__ = "sgemmcube"


class RangeWarning(RuntimeWarning):
    """The result has lost accuracy at an end of the FP16 range."""

    __module__ = "sgemmcube"


def pieces(size: int, piece: int) -> int:
    """Return how many pieces it takes to cover `size`."""
    return -(-size // piece)


def round_up(size: int, unit: int = FRACTAL) -> int:
    """Return `size` padded to whole fractals, or to whole units of another size."""
    return pieces(size, unit) * unit


def require_integer(name: str, value: Any) -> int:  # noqa: ANN401
    """Return `value` as an int. Floats and booleans are refused, not truncated."""
    if isinstance(value, bool) or not hasattr(value, "__index__"):
        raise TypeError(f"{name} must be an integer, not {value!r}")
    return operator.index(value)


def require_choice(name: str, value: object, choices: Collection[str]) -> str:
    """Return `value` if it is one of `choices`, or raise an error that lists them."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"unknown {name} {value!r}; choose from {', '.join(map(repr, choices))}")
    return value


def require_scale_exponent(value: object) -> int:
    """Return the paper's s_b, if its window is not empty."""
    exponent = require_integer("scale_exponent", value)
    if exponent not in SCALE_EXPONENTS:
        raise ValueError(
            f"scale_exponent must be from {SCALE_EXPONENTS[0]} to {SCALE_EXPONENTS[-1]}, "
            f"not {exponent}"
        )
    return exponent


@dataclass(frozen=True)
class WordFormat:
    """A 16-bit binary floating-point format."""

    name: str
    precision: int
    max_exponent: int

    @property
    def min_exponent(self) -> int:
        """The exponent of the smallest normal number."""
        return 1 - self.max_exponent

    @property
    def largest(self) -> float:
        """The largest finite number."""
        return (2 - 2.0 ** (1 - self.precision)) * 2.0**self.max_exponent

    @property
    def overflow_threshold(self) -> float:
        """The smallest magnitude that overflows a word, whatever the rounding."""
        return (2 - 2.0**-self.precision) * 2.0**self.max_exponent


FP16 = WordFormat("FP16", precision=11, max_exponent=15)
BF16 = WordFormat("BF16", precision=8, max_exponent=127)


@dataclass(frozen=True)
class Scheme:
    """How operands are cut into words, and which products of words are kept.

    A product (i, j) multiplies word i of A by word j of B; word 0 is the high one.
    Products stand by rising i + j, then falling i: the order in which the modes take them.
    """

    word_format: WordFormat
    products: tuple[tuple[int, int], ...]
    toward_zero: bool = False

    @property
    def words(self) -> tuple[int, int]:
        """How many words of A, and of B, the products use."""
        return 1 + max(i for i, _ in self.products), 1 + max(j for _, j in self.products)


_HH, _LH, _HL, _LL = (0, 0), (1, 0), (0, 1), (1, 1)

SCHEMES = {
    "fp16x3": Scheme(FP16, (_HH, _LH, _HL)),
    "fp16x1": Scheme(FP16, (_HH,)),
    "fp16x2": Scheme(FP16, (_HH, _LH)),
    "fp16x4": Scheme(FP16, (_HH, _LH, _HL, _LL)),
    "fp16x3-rz": Scheme(FP16, (_HH, _LH, _HL), toward_zero=True),
    "bf16x3": Scheme(BF16, (_HH, _LH, _HL)),
    "bf16x6": Scheme(BF16, (_HH, _LH, _HL, (2, 0), _LL, (0, 2))),
}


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


@dataclass(frozen=True)
class Window:
    """The magnitudes that a split holds to full accuracy: 2**lowest <= |x| < ceiling."""

    lowest: int
    highest: int
    ceiling: float

    @cached_property
    def floor(self) -> float:
        """The smallest magnitude inside."""
        return 2.0**self.lowest

    @property
    def binades(self) -> int:
        """The number of exponents inside."""
        return self.highest - self.lowest + 1

    @property
    def band(self) -> tuple[float, float]:
        """The edges of one band of "rescale", after its shift: a power of two apart."""
        return self.ceiling * 2.0**-self.binades, self.ceiling


@dataclass(frozen=True)
class Splitting:
    """How one operand is cut into words."""

    word_format: WordFormat = FP16
    words: int = 2
    scale_exponent: int = 12
    toward_zero: bool = False
    saturate: bool = False
    signs_only: bool = False
    """Whether finite entries count as -1, 0 or 1, which is all that inf and NaN see of them."""

    @cached_property
    def window(self) -> Window:
        """The paper's `sf_bounds`, within the normal range of the word format."""
        word = self.word_format
        lowest, highest = word.min_exponent, word.max_exponent
        if self.words > 1:
            # The last word must resolve the split's last bit, and the low word must not overflow.
            lowest += max(0, (self.words - 1) * word.precision - self.scale_exponent)
            highest -= max(0, self.scale_exponent + self.toward_zero - word.precision)
        return Window(lowest, highest, min(2.0 ** (highest + 1), word.overflow_threshold))


@dataclass(frozen=True, eq=False)  # hashed by identity, which is quick
class Arithmetic:
    """A checked combination of `gemm`'s arithmetic options."""

    mode: str
    scale_exponent: int
    range_policy: str
    scheme: Scheme
    engine: FloatEngine | TensorCore

    @classmethod
    def from_options(
        cls,
        mode: object = "termwise",
        scale_exponent: object = 12,
        range_policy: object = "check",
        scheme: object = "fp16x3",
        engine: object = "cube",
    ) -> "Arithmetic":
        """Look the options up, and refuse a combination that has no defined meaning."""
        record = SCHEMES[require_choice("scheme", scheme, SCHEMES)]
        exponent = require_scale_exponent(scale_exponent)
        arithmetic = cls(
            require_choice("mode", mode, MODES),
            exponent if record.word_format is FP16 else 0,
            require_choice("range_policy", range_policy, RANGE_POLICIES),
            record,
            find_engine(engine),
        )
        if record.word_format is BF16 and isinstance(arithmetic.engine, TensorCore):
            raise ValueError(
                f"scheme {scheme!r} has BF16 words, but engine {engine!r} models FP16 ones; "
                "use engine 'cube', 'cube-rz' or 'sequential'"
            )
        if record.word_format is BF16 and range_policy in ("saturate", "rescale"):
            raise ValueError(
                f"range_policy {range_policy!r} is defined for FP16 words, but scheme {scheme!r} "
                "has BF16 ones, which span FP32's exponents; use 'check' or 'ignore'"
            )
        if range_policy == "rescale" and arithmetic.splittings[0].window.binades < 1:
            raise ValueError(
                f"scheme {scheme!r} has no window to rescale into at scale_exponent={exponent}; "
                "use a smaller one"
            )
        return arithmetic

    @cached_property
    def splittings(self) -> tuple[Splitting, Splitting]:
        """How A, and how B, is cut into words."""
        scheme = self.scheme
        conversion = (
            scheme.toward_zero,
            self.range_policy == "saturate",
            self.range_policy == "signs",
        )
        of_a, of_b = (
            Splitting(scheme.word_format, words, self.scale_exponent, *conversion)
            for words in scheme.words
        )
        return of_a, of_b

    @cached_property
    def is_the_papers(self) -> bool:
        """Whether the words and the engine are the default ones, in any mode and at any scale."""
        default = (self.scheme, self.engine) == (SCHEMES["fp16x3"], ENGINES["cube"])
        return default and self.range_policy != "saturate"

    @property
    def weights(self) -> tuple[float, ...]:
        """The power of two, 1/s**(i + j), that brings each product to the scale of C."""
        return tuple(2.0 ** (-self.scale_exponent * (i + j)) for i, j in self.scheme.products)


SIGNS = Arithmetic("elementwise", 0, "signs", SCHEMES["fp16x1"], ENGINES["cube"])
"""An internal arithmetic whose result is inf or NaN exactly where, and as, IEEE's is."""
