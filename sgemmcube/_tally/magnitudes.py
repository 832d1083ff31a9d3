"""Where an operand's entries lie against the window.

`analysis.advise` says the same of one array, but would take longer than the product. Here the
magnitudes are compared as integers, in pieces that stay in the cache.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sgemmcube._arithmetic import Window

Array = NDArray[np.float32]

_ENTRIES_AT_A_TIME = 2**17
_MAGNITUDE, _INF = 0x7FFFFFFF, 0x7F800000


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
        edges = window.floor, max(window.floor, window.ceiling)  # a window may be empty
        floor, ceiling = np.array(edges, np.float32).view(np.uint32).tolist()
        found = cls()
        bits = x.view(np.uint32)
        for piece in np.nditer(bits, ["external_loop", "buffered"], buffersize=_ENTRIES_AT_A_TIME):
            found.add(cls._of_bits(np.bitwise_and(piece, _MAGNITUDE), floor, ceiling))
        return found

    @classmethod
    def _of_bits(cls, bits: NDArray[np.uint32], floor: int, ceiling: int) -> "Magnitudes":
        if (greatest := int(bits.max())) >= _INF:
            bits[bits >= _INF] = 0
            greatest = int(bits.max())
        if not greatest:
            return cls()
        above = int(np.count_nonzero(bits >= ceiling)) if greatest >= ceiling else 0
        least, zeros = int(bits.min()), 0
        small = int(np.count_nonzero(bits < floor)) if least < floor else 0
        if not least:
            zeros = int(np.count_nonzero(bits == 0))
            bits -= 1  # zero wraps round, out of the way
            least = int(bits.min()) + 1
        return cls(bits.size - zeros, small - zeros, above, least, greatest)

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


def _exponent(bits: int) -> int:
    return math.frexp(np.uint32(bits).view(np.float32))[1] - 1
