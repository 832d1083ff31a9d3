"""What Python and the compiled modules hand each other. A record's C struct has the same name."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .constants import Direction, Mode, Path, Route, Storage, Summation
from .passes.magnitudes import MagnitudeCounts

Operand = NDArray[np.float32 | np.float16]
"""A stack of matrices in any layout. Only the route PACKED is given FP16, by `mma`."""

MagnitudeRange = tuple[float, float]
"""An operand's least non-zero magnitude (inf if it has none), and its greatest (inf for NaN)."""

Outcome = tuple[bool, MagnitudeRange, MagnitudeRange]
"""Whether a product is finite, and the magnitude ranges of A and of B."""

OperandCounts = tuple[MagnitudeCounts, MagnitudeCounts]
"""The counts of A's entries and of B's, which a product fills in as it splits them."""

Finding = tuple[int, int]
"""A search's `Verdict`, and the flat index of the entry of C if that is LOSS_FOUND."""


class Rounding(NamedTuple):
    """A rounding of FP32 numbers to a word format."""

    direction: Direction
    precision: int
    least_normal: float
    limit: float
    """The least magnitude that overflows."""
    flush: bool


class Engine(NamedTuple):
    """A `sgemmcube.Engine` on one word format, with the path that computes it."""

    path: Path
    summation: Summation
    length: int
    fraction_bits: int
    floor: float
    result_bits: int
    toward_zero: bool
    accumulator_after: bool
    flush: bool
    least_normal: float
    wide_products: bool


class Splitting(NamedTuple):
    """How one operand becomes words."""

    words: int
    scale: float
    storage: Storage
    rounding: Rounding
    saturate: bool
    signs_only: bool
    magnitude_words: tuple[float, float, float]
    """The fields of a `MagnitudeWords`: all zero, unless the words are magnitudes."""
    ceiling: float
    """No word of a smaller magnitude overflows."""
    band_floor: float
    band_ceiling: float
    """With `Shifts`, a shifted magnitude outside [band_floor, band_ceiling) counts as zero."""


class Plan(NamedTuple):
    """The arithmetic of a product. The driver copies its fields into a job."""

    mode: Mode
    a_splitting: Splitting
    b_splitting: Splitting
    engine: Engine
    products: tuple[tuple[int, int, float], ...]
    """Each term's word of A, word of B and weight, in the order of computing."""
    transposed: bool
    """Whether the driver computes B^T A^T, the transpose of C. The fields above describe that."""


class Shifts(NamedTuple):
    """The exponents by which "rescale" shifts rows of A and columns of B into one of many bands."""

    of_a: NDArray[np.int32]
    of_b: NDArray[np.int32]


class Schedule(NamedTuple):
    """The sizes of the driver's loops, in entries: multiples of 16, except a height of 1."""

    height: int
    """Rows of a block, and of a task."""
    width: int
    """Columns of a block."""
    task_width: int
    """Columns of a task."""
    tail_width: int
    """Columns of the last few tasks, which even out the cores' finishing times."""
    slice_depth: int
    """The k that is multiplied at a time. Only on the route FEW_ROWS may it exceed a block."""
    block_depth: int
    group_depth: int
    resident: bool
    """Whether a group of A blocks stays in L1 for the task's later column blocks."""
    keeps_b: bool
    """Whether a core keeps the words of its task's columns of B for its later block rows."""
    share_groups: bool
    """Whether each group is a task of its own. Their sums are still added in order."""
    route: Route
    threads: int
