"""When entries below the window cost a product its accuracy: the criterion, and the warning.

The words of an entry below the window are as far off as those of some larger number would be. That
number is the entry's *effective magnitude*, and is at most the window's floor. So the error bound
holds for any entries, with effective magnitudes in the place of magnitudes. What this adds to an
entry of |A||B| is its *extra error bound*. An entry of C *loses accuracy* if its extra error bound
exceeds its |A||B|. Otherwise small entries cost it less than 2**-20·|A||B|.

For speed, the kernels evaluate the same criterion in two more forms: one entry at a time in
passes/underflow.pyx, and as a product in inner/words/effective_magnitude.pxi.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .formats import FP16
from .shapes import subscripted
from .splitting import Splitting

Doubles = NDArray[np.float64]

NEGLIGIBLE_PER_TERM = 2.0**-129
"""An extra error bound that costs less than FP32's least subnormal."""


def max_ratio(splitting: Splitting) -> float:
    """Return the most that an effective magnitude can be, as a multiple of the true one.

    The limit exists because no number's words are off by more than the number itself.
    """
    return 2.0 ** (splitting.word_format.precision * splitting.words)


def effective_magnitudes(x: NDArray[Any], splitting: Splitting) -> Doubles:
    """Return the effective magnitudes of FP32 numbers, under a split into FP16 words."""
    magnitudes, floor = np.abs(x, dtype=np.float64), splitting.window.floor
    with np.errstate(all="ignore"):
        underflows = (magnitudes < floor) & (magnitudes.astype(np.float16) != magnitudes)
    raised = np.minimum(magnitudes * max_ratio(splitting), floor)
    return np.asarray(np.where(underflows, raised, magnitudes))


@dataclass(frozen=True)
class LossCriterion:
    """The test for loss of accuracy in a product of inner dimension `k`."""

    splittings: tuple[Splitting, Splitting]
    k: int
    depth: int
    """The most roundings that a product of two words meets on its way into C."""

    @property
    def applies(self) -> bool:
        """Whether the words are FP16. The others have FP32's exponents, and are not tested."""
        return self.splittings[0].word_format is FP16

    @property
    def floors(self) -> tuple[float, float]:
        """The floors of A's window and of B's."""
        return self.splittings[0].window.floor, self.splittings[1].window.floor

    @property
    def max_ratios(self) -> tuple[float, float]:
        """`max_ratio` for A and for B."""
        return max_ratio(self.splittings[0]), max_ratio(self.splittings[1])

    @property
    def allowance(self) -> float:
        """The extra error bound, as a multiple of |A||B|, that costs less than 2**-20·|A||B|.

        The split's error is τ times the extra bound, which at an allowance of 1 is 3/4 of that
        limit. The larger words also add 2**-9 of the sums' errors, so deep sums are allowed less.
        """
        return min(1, 1024 / max(self.depth, 1))

    @property
    def negligible(self) -> float:
        """The extra error bound that is allowed whatever |A||B| is."""
        return self.k * NEGLIGIBLE_PER_TERM

    def is_exceeded(self, extra: Doubles, magnitudes: Doubles) -> NDArray[np.bool]:
        """Mark the entries that lose accuracy, given their extra error bounds and |A||B|."""
        return extra > self.allowance * magnitudes + self.negligible


def describe_wholly_below(
    name: str, ndim: int, place: Sequence[int], k_axis: int, limit: str
) -> str:
    """Say that a row (`k_axis` is -1) or a column (-2) of an operand lies wholly below `limit`.

    `place` is its index without the axis of k. `ndim` is that of the operand as it was given.
    """
    if ndim == 1:
        subject = name
    elif k_axis == -1:
        subject = "row " + subscripted(name, (*place, ":"))
    else:
        subject = "column " + subscripted(name, (*place[:-1], ":", place[-1]))
    return f"{subject} lies wholly below {limit}"
