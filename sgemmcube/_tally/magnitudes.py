"""Where an operand's entries lie against the window.

`analysis.advise` says the same of one array, but would take longer than the product. Here the
kernel counts the entries, if it can while it splits them.
"""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray

from sgemmcube._arithmetic import Window
from sgemmcube._core import runtime
from sgemmcube._kernels.passes.magnitudes import MagnitudeCounts

Array = NDArray[np.float32]

_INF = 0x7F800000


@dataclass
class Magnitudes:
    """Counts of the finite non-zero entries, and the bits of the least and greatest of them."""

    count: int = 0
    below: int = 0
    above: int = 0
    least: int = _INF
    greatest: int = 0

    @classmethod
    def of(cls, x: Array, counts: MagnitudeCounts) -> "Magnitudes":
        """Return the counts of the stack `x`, which is scanned unless its product has made them."""
        if not counts.is_complete:
            counts.scan(runtime.kernel(), x)
        return cls(counts.nonzero, counts.below, counts.above, counts.least, counts.greatest)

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


def empty_counts(window: Window) -> MagnitudeCounts:
    """Return the counts for one operand, to be filled in."""
    return MagnitudeCounts(*_edges(window))


@cache
def _edges(window: Window) -> tuple[int, int]:
    """Return the bits of the window's floor and ceiling. A window may be empty."""
    edges = np.array([window.floor, max(window.floor, window.ceiling)], np.float32)
    floor, ceiling = edges.view(np.uint32).tolist()
    return floor, ceiling


def _exponent(bits: int) -> int:
    return math.frexp(np.uint32(bits).view(np.float32))[1] - 1
