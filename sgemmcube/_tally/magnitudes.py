"""Where an operand's entries lie against the window.

`analysis.advise` says the same of one array, but would take longer than the product. Here the
kernel counts the entries, if it can while it splits them.
"""

import math
from dataclasses import dataclass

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

    nonzero: int = 0
    below: int = 0
    above: int = 0
    least: int = _INF
    greatest: int = 0

    def add(self, other: "Magnitudes | MagnitudeCounts") -> None:
        """Count the entries of `other` too."""
        self.nonzero += other.nonzero
        self.below += other.below
        self.above += other.above
        if other.least < self.least:  # `min` would show in a small product's time
            self.least = other.least
        if other.greatest > self.greatest:
            self.greatest = other.greatest

    @property
    def exponents(self) -> tuple[int, int] | None:
        """The lowest and the highest, if there is any entry."""
        return (_exponent(self.least), _exponent(self.greatest)) if self.nonzero else None

    @property
    def share_outside(self) -> float:
        """The share of the entries outside the window."""
        return (self.below + self.above) / max(self.nonzero, 1)


def complete(counts: MagnitudeCounts, x: Array) -> None:
    """Scan the stack `x`, unless its product has made its counts."""
    if not counts.is_complete:
        counts.scan(runtime.kernel(), x)


def edges_of(window: Window) -> tuple[int, int]:
    """Return the bits of the window's floor and ceiling. A window may be empty."""
    edges = np.array([window.floor, max(window.floor, window.ceiling)], np.float32)
    floor, ceiling = edges.view(np.uint32).tolist()
    return floor, ceiling


def _exponent(bits: int) -> int:
    return math.frexp(np.uint32(bits).view(np.float32))[1] - 1
