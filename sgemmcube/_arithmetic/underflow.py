"""When entries below the window cost a product its accuracy: the criterion, and the warning.

The words of an entry below the window are as far off as those of some larger number would be. That
number is the entry's *effective magnitude*, and is at most the window's floor. So the error bound
holds for any entries, with effective magnitudes in the place of magnitudes. What this adds to an
entry of |A||B| is its *extra error bound*. An entry of C *loses accuracy* if its extra error bound
exceeds its |A||B|. Otherwise small entries cost it less than 2**-20·|A||B|.

For speed, the kernels evaluate the same criterion in two more forms: one entry at a time in
passes/underflow.pyx, and as a product in inner/words/effective_magnitude.pxi.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from .formats import FP16, FP32
from .shapes import first_true, product_shape, subscripted
from .splitting import Splitting

Doubles = NDArray[np.float64]
Mask = NDArray[np.bool]

NEGLIGIBLE_PER_TERM = 2.0**-129
"""An extra error bound that costs less than FP32's least subnormal."""

CLOSENESS = 7 / 8
"""The share of `underflow_tolerance` that is left once "rescale" has taken its own 2**-23."""

NARROWING_TOLERANCE = CLOSENESS * 2.0**-20
"""What an entry of C may lose, as a multiple of |A||B|, to wider numbers that underflow FP32."""

_ENTRIES_AT_ONCE = 2**20


def max_ratio(splitting: Splitting) -> float:
    """Return the most that an effective magnitude can be, as a multiple of the true one.

    The limit exists because no number's words are off by more than the number itself.
    """
    return 2.0 ** (splitting.word_format.precision * splitting.words)


@np.errstate(all="ignore")
def effective_magnitudes(x: NDArray[Any], splitting: Splitting) -> Doubles:
    """Return the effective magnitudes of numbers under a split."""
    magnitudes, floor = np.abs(x, dtype=np.float64), splitting.window.floor
    if splitting.word_format is FP16:
        is_inexact = magnitudes.astype(np.float16) != magnitudes
    else:  # unscaled words lose only what lies below their least subnormal
        units = magnitudes / splitting.word_format.least_subnormal
        is_inexact = units != np.rint(units)
    raised = np.minimum(magnitudes * max_ratio(splitting), floor)
    return np.asarray(np.where((magnitudes < floor) & is_inexact, raised, magnitudes))


def underflow_tolerance(splittings: tuple[Splitting, Splitting]) -> float:
    """Return what small entries may cost, as a multiple of |A||B|: 2**-20 for two FP16 words."""
    return 4 / min(map(max_ratio, splittings))


def is_far_from_both(
    published: NDArray[Any],
    rescaled: NDArray[Any],
    exact: Doubles,
    magnitudes: Doubles,
    k: int,
    tolerance: float,
) -> Mask:
    """Mark the published entries that "auto" rejects, given AB and |A||B| for each."""
    distance = np.abs(np.subtract(published, rescaled, dtype=np.float64))
    allowed_error = tolerance * (magnitudes + 3 / 4 * np.abs(exact)) + k * FP32.least_subnormal
    is_far_from_exact: Mask = np.abs(published - exact) > allowed_error
    is_far_from_rescaled: Mask = distance > CLOSENESS * tolerance * magnitudes
    return is_far_from_exact & is_far_from_rescaled


@dataclass(frozen=True)
class LossCriterion:
    """The test for loss of accuracy in a product of inner dimension `k`."""

    splittings: tuple[Splitting, Splitting]
    k: int
    allowance: float
    """The extra error bound that is allowed, as a multiple of |A||B|."""
    negligible: float
    """The extra error bound that is allowed whatever |A||B| is."""

    @classmethod
    def of_sums(cls, splittings: tuple[Splitting, Splitting], k: int, depth: int) -> Self:
        """Allow what costs less than 2**-20·|A||B|, where a product meets `depth` roundings.

        The split's error is τ times the extra bound, which at an allowance of 1 is 3/4 of that
        limit. The larger words also add 2**-9 of the sums' errors, so deep sums are allowed less.
        """
        return cls(splittings, k, min(1, 1024 / max(depth, 1)), k * NEGLIGIBLE_PER_TERM)

    @property
    def has_compiled_search(self) -> bool:
        """Whether the words are FP16, the only ones that the compiled searches know."""
        return self.splittings[0].word_format is FP16

    @property
    def floors(self) -> tuple[float, float]:
        """The floors of A's window and of B's."""
        return self.splittings[0].window.floor, self.splittings[1].window.floor

    @property
    def max_ratios(self) -> tuple[float, float]:
        """`max_ratio` for A and for B."""
        return max_ratio(self.splittings[0]), max_ratio(self.splittings[1])

    def evaluate(self, a: NDArray[Any], b: NDArray[Any]) -> Iterator[tuple[Doubles, Mask]]:
        """Yield |A||B|, and the entries that lose accuracy, for each slab of rows in turn."""
        a, b = np.abs(a, dtype=np.float64), np.abs(b, dtype=np.float64)
        # Only these values of k have a small entry on either side.
        inner = np.flatnonzero(_has_small(a, self.floors[0]) | _has_small(b.mT, self.floors[1]))
        right = b[..., inner, :]
        effective_right = effective_magnitudes(right, self.splittings[1])
        row_size = math.prod(product_shape(a[..., :1, :].shape, b.shape))
        step = 1 + _ENTRIES_AT_ONCE // max(row_size, 1)
        for first in range(0, a.shape[-2], step):
            rows = a[..., first : first + step, :]
            left = rows[..., inner]
            with np.errstate(all="ignore"):
                magnitudes = rows @ b
                effective = effective_magnitudes(left, self.splittings[0]) @ effective_right
                loses = effective - left @ right > self.allowance * magnitudes + self.negligible
            yield magnitudes, loses

    def first_loss(self, a: NDArray[Any], b: NDArray[Any]) -> tuple[int, ...] | None:
        """Return the index of an entry of the product that loses accuracy, if there is one."""
        rows_done = 0
        for _, loses in self.evaluate(a, b):
            if loses.any():
                *item, row, column = first_true(loses)
                return *item, rows_done + row, column
            rows_done += loses.shape[-2]
        return None


def _has_small(magnitudes: Doubles, floor: float) -> Mask:
    """Mark the places along the last axis where some non-zero entry lies below the floor."""
    is_small = (magnitudes > 0) & (magnitudes < floor)
    return np.asarray(is_small.any(axis=tuple(range(magnitudes.ndim - 1))))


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
