"""The floating-point formats of words, and the ways of rounding to them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, get_args

from .arguments import require_choice

WordFormatName = Literal["fp16", "bf16", "tf32", "hf32", "fp32", "e4m3", "e5m2"]

Rounding = Literal["nearest", "zero", "away"]
"""To nearest with ties to even, toward zero, and to nearest with ties away from zero."""
ROUNDINGS: tuple[Rounding, ...] = get_args(Rounding)


@dataclass(frozen=True, eq=False)  # hashed by identity, which is quick
class WordFormat:
    """A binary floating-point format whose numbers FP32 holds."""

    name: str
    precision: int
    min_exponent: int
    """The exponent of the smallest normal number."""
    max_exponent: int
    has_inf: bool = True
    """Without inf the top exponent holds numbers too, all but its last pattern, which is NaN."""
    has_subnormals: bool = True
    """Without them, any magnitude below the smallest normal number rounds to zero."""

    @property
    def has_wide_products(self) -> bool:
        """Whether the product of two words may need more than FP32's 24 bits."""
        return 2 * self.precision > FP32.precision

    @property
    def least_normal(self) -> float:
        """The smallest normal number."""
        return 2.0**self.min_exponent

    @property
    def least_subnormal(self) -> float:
        """The smallest number above zero."""
        return 2.0 ** (self.min_exponent + 1 - self.precision)

    @property
    def largest(self) -> float:
        """The largest finite number."""
        return 2.0 ** (self.max_exponent + 1) - self._last_ulp * (1 if self.has_inf else 2)

    @cached_property
    def overflow_threshold(self) -> float:
        """The midpoint between the largest number and the next one, had the format more range."""
        return self.largest + self._last_ulp / 2

    def overflow_limit(self, rounding: Rounding) -> float:
        """Return the smallest FP32 magnitude that overflows a word.

        Rounding toward zero never overflows by itself, so it shares the limit of "nearest".
        """
        tie_goes_down = not self.has_inf and rounding != "away"  # the largest number is even
        ulp_in_fp32 = 2.0 ** (self.max_exponent - 23)
        return self.overflow_threshold + ulp_in_fp32 if tie_goes_down else self.overflow_threshold

    @property
    def _last_ulp(self) -> float:
        return 2.0 ** (self.max_exponent + 1 - self.precision)


FP16 = WordFormat("FP16", precision=11, min_exponent=-14, max_exponent=15)
BF16 = WordFormat("BF16", precision=8, min_exponent=-126, max_exponent=127)
TF32 = WordFormat("TF32", precision=11, min_exponent=-126, max_exponent=127)
HF32 = WordFormat("HF32", precision=12, min_exponent=-126, max_exponent=127, has_subnormals=False)
FP32 = WordFormat("FP32", precision=24, min_exponent=-126, max_exponent=127)
E4M3 = WordFormat("E4M3", precision=4, min_exponent=-6, max_exponent=8, has_inf=False)
E5M2 = WordFormat("E5M2", precision=3, min_exponent=-14, max_exponent=15)

WORD_FORMATS: dict[WordFormatName, WordFormat] = {
    "fp16": FP16,
    "bf16": BF16,
    "tf32": TF32,
    "hf32": HF32,
    "fp32": FP32,
    "e4m3": E4M3,
    "e5m2": E5M2,
}


def find_format(word_format: object) -> WordFormat:
    """Return the record of a format given by name."""
    return WORD_FORMATS[require_choice("word_format", word_format, WORD_FORMATS)]
