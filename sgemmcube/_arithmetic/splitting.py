"""The split of one operand, and the window of magnitudes that it holds."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from .arguments import require_integer
from .formats import FP16, Rounding, WordFormat

SCALE_EXPONENTS = range(-18, 41)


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


class MagnitudeWords(NamedTuple):
    """Two words that stand in for a split: `weight` times the magnitude, and the effective one.

    The range check multiplies such words. underflow.py defines the terms.
    """

    floor: float
    max_ratio: float
    weight: float


@dataclass(frozen=True)
class Splitting:
    """How one operand is split into words."""

    word_format: WordFormat = FP16
    words: int = 2
    scale_exponent: int = 12
    rounding: Rounding = "nearest"
    saturate: bool = False
    signs_only: bool = False
    """Whether finite entries count as -1, 0 or 1, which is all that inf and NaN see of them."""
    magnitude_words: MagnitudeWords | None = None

    @cached_property
    def window(self) -> Window:
        """The paper's `sf_bounds`, within the normal range of the word format."""
        word = self.word_format
        lowest, highest = word.min_exponent, word.max_exponent
        if self.words > 1:
            # The last word must resolve the split's last bit, and the low word must not overflow.
            lowest += max(0, (self.words - 1) * word.precision - self.scale_exponent)
            highest -= max(0, self.scale_exponent + (self.rounding == "zero") - word.precision)
        return Window(lowest, highest, min(2.0 ** (highest + 1), word.overflow_threshold))
