"""Where an operand's entries lie against the window.

`analysis.advise` says the same of one array, but would take longer than the product. Here the
magnitudes are compared as integers, in one pass.
"""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray

from sgemmcube._arithmetic import Window
from sgemmcube._kernels.passes.magnitudes import count_magnitudes

Array = NDArray[np.float32]

_ENTRIES_AT_A_TIME = 2**17
_INF = 0x7F800000
_FRACTION_BITS = 23
_BINADES_THAT_OUTWEIGH = 6


@dataclass
class Magnitudes:
    """Counts of the finite non-zero entries, and the bits of the least and greatest of them."""

    count: int = 0
    below: int = 0
    above: int = 0
    least: int = _INF
    greatest: int = 0

    @classmethod
    def of(cls, x: Array, window: Window) -> "Magnitudes":
        """Scan `x`."""
        floor, ceiling = _edges(window)
        if x.size <= _ENTRIES_AT_A_TIME and x.flags.forc and x.flags.aligned:
            return cls(*count_magnitudes(x, floor, ceiling))
        found = cls()
        for piece in np.nditer(
            x,
            ["external_loop", "buffered"],
            [["readonly", "contig", "aligned"]],  # type: ignore[list-item]
            buffersize=_ENTRIES_AT_A_TIME,
        ):
            found.add(cls(*count_magnitudes(np.asarray(piece), floor, ceiling)))
        return found

    def add(self, other: "Magnitudes") -> None:
        """Count the entries of `other` too."""
        self.count += other.count
        self.below += other.below
        self.above += other.above
        self.least, self.greatest = min(self.least, other.least), max(self.greatest, other.greatest)

    @property
    def exponents(self) -> tuple[int, int] | None:
        """The lowest and the highest, if there is any entry."""
        return (_exponent(self.least), _exponent(self.greatest)) if self.count else None

    @property
    def share_outside(self) -> float:
        """The share of the entries outside the window."""
        return (self.below + self.above) / max(self.count, 1)

    def lies_below(self, window: Window) -> bool:
        """Say whether the operand as a whole is too small, so that a product loses bits in norm.

        Small entries matter only if there are no large ones to outweigh them, as there are in the
        rows of a softmax.
        """
        floor, _ = _edges(window)
        all_small = self.greatest < floor + (_BINADES_THAT_OUTWEIGH << _FRACTION_BITS)
        return all_small and 2 * self.below > self.count


@cache
def _edges(window: Window) -> tuple[int, int]:
    """Return the bits of the window's floor and ceiling. A window may be empty."""
    edges = np.array([window.floor, max(window.floor, window.ceiling)], np.float32)
    floor, ceiling = edges.view(np.uint32).tolist()
    return floor, ceiling


def _exponent(bits: int) -> int:
    return math.frexp(np.uint32(bits).view(np.float32))[1] - 1
