"""What Python hands the driver. outer/arguments.pxi turns each into a C struct."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


class Conversion(NamedTuple):
    """How one operand becomes words."""

    word_format: str
    words: int
    scale_exponent: int
    toward_zero: bool
    saturate: bool
    signs_only: bool
    band: tuple[float, float]
    """The magnitudes that are kept after a shift, if there are `Shifts`."""


class Plan(NamedTuple):
    """The arithmetic of a product."""

    mode: int
    a_splitting: Conversion
    b_splitting: Conversion
    engine: tuple[int, int, bool]
    """Length, fraction bits (0 unless a tensor core), and whether it rounds toward zero."""
    products: tuple[tuple[int, int, float], ...]
    """Word of A, word of B and weight, in the order of computing."""


class Shifts(NamedTuple):
    """The powers of two by which "rescale" multiplies rows of A and columns of B while packing."""

    of_a: NDArray[np.int32]
    of_b: NDArray[np.int32]
    undo: bool
    """Whether C is scaled back."""


class Schedule(NamedTuple):
    """The sizes of the driver's loops, in entries. All are multiples of 16."""

    height: int
    """Rows of a block, and of a task."""
    width: int
    """Columns of a block."""
    span: int
    """Columns of a task."""
    tail_span: int
    """Columns of the last few tasks, which even out the cores' finishing times."""
    slice_depth: int
    """The part of a block that is packed and multiplied at a time: usually all of it."""
    block_depth: int
    group_depth: int
    resident: bool
    """Whether a group of A blocks stays in L1 for the task's later column blocks."""
    keeps_b: bool
    """Whether a core keeps the words of its span of B for its later block rows."""
    share_groups: bool
    """Whether each group is a task of its own. Their sums are still added in order."""
    single_row: bool
    """Whether B is multiplied as it is read, without packing."""
    threads: int
