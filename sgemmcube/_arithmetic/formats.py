"""The floating-point formats of words."""

from dataclasses import dataclass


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
