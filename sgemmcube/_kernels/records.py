"""What Python hands the driver. Each has a C struct or an enumeration to match."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Direction = IntEnum("Direction", ["nearest", "zero", "away"], start=0)
Storage = IntEnum("Storage", ["AS_FP16", "AS_UPPER_HALF", "AS_TWO_HALVES"], start=0)
Summation = IntEnum("Summation", ["chain", "tree", "fused", "fused_as_mi300x"], start=0)
Path = IntEnum("Path", ["CUBE", "SEQUENTIAL", "IN_FLOATS", "IN_INTEGERS", "IN_DOUBLES"], start=0)


Span = tuple[float, float]
"""An operand's least magnitude but zero, and its greatest. Inf stands for none, and for NaN."""

Outcome = tuple[bool, Span, Span]
"""Whether a product is finite, and the spans of A and of B."""


class Start(IntEnum):
    """What becomes of the entries that C holds beforehand."""

    FROM_ZERO = 0
    ACCUMULATOR_FROM_C = 1
    """They enter the engine, in a product of one block."""
    SUM_FROM_C = 2
    """The block products are added to them, elementwise."""


class Rounding(NamedTuple):
    """Of FP32 numbers to a word format."""

    direction: Direction
    precision: int
    least_normal: float
    limit: float
    """The least magnitude that overflows."""


class Step(NamedTuple):
    """An engine on one word format: the struct `Engine`."""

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


class Conversion(NamedTuple):
    """How one operand becomes words: the struct `Splitting`."""

    words: int
    scale_exponent: int
    storage: Storage
    rounding: Rounding
    saturate: bool
    signs_only: bool
    exposure: tuple[float, float, float]
    """Its floor, its reach and the plain magnitude's weight, if the words are those; or zeros."""
    ceiling: float
    """Below which no word overflows."""
    band: tuple[float, float]
    """The magnitudes that are kept after a shift, if there are `Shifts`."""


class Plan(NamedTuple):
    """The arithmetic of a product."""

    mode: int
    a_splitting: Conversion
    b_splitting: Conversion
    engine: Step
    products: tuple[tuple[int, int, float], ...]
    """Word of A, word of B and weight, in the order of computing."""
    transposed: bool
    """Whether the driver computes C as the transpose of B^T A^T, which the fields above are for."""


class Shifts(NamedTuple):
    """The powers of two by which "rescale" multiplies rows of A and columns of B while packing."""

    of_a: NDArray[np.int32]
    of_b: NDArray[np.int32]
    undo: bool
    """Whether C is scaled back."""


class Route(IntEnum):
    """How a task is computed. All but the first are for the default scheme and engine alone."""

    PACKED = 0
    FEW_ROWS = 1
    """At most 16, by which B is multiplied as it is read."""
    ONE_STEP = 2
    """K is at most 16, so C is written at once."""


class Schedule(NamedTuple):
    """The sizes of the driver's loops, in entries. But for a single row, multiples of 16."""

    height: int
    """Rows of a block, and of a task."""
    width: int
    """Columns of a block."""
    span: int
    """Columns of a task."""
    tail_span: int
    """Columns of the last few tasks, which even out the cores' finishing times."""
    slice_depth: int
    """The k that is multiplied at a time. Only with few rows may it run past the end of a block."""
    block_depth: int
    group_depth: int
    resident: bool
    """Whether a group of A blocks stays in L1 for the task's later column blocks."""
    keeps_b: bool
    """Whether a core keeps the words of its span of B for its later block rows."""
    share_groups: bool
    """Whether each group is a task of its own. Their sums are still added in order."""
    route: Route
    threads: int


class Search(IntEnum):
    """What a search for a harmed entry finds, if not one's flat index."""

    CLEARED = -1
    GAVE_UP = -2
    OUTWEIGHED = -3
    """Every entry of |A||B| outweighs the most that its excess can be: no line is wholly small."""
    NONE_SMALL = -4
