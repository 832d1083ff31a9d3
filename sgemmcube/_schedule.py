"""How a product is cut into tasks for the cores: a pure function of its shape.

Only `block_depth` and `group_depth` bear on the bits, and they come straight from the blocking.
The blocking's `bm` and `bn` are upper limits.
"""

from functools import lru_cache
from typing import NamedTuple

from ._arithmetic import FRACTAL
from ._kernels.driver import MAX_SLICE_DEPTH, PANEL_WIDTH
from .ascend import Blocking

# Limits that keep a core's workspace, and its time between two looks for Ctrl-C, bounded.
MAX_BLOCK_SIDE = 1024
MAX_RESIDENT_WORDS = 2**21
MAX_TASK_ENTRIES = 2**20

DEEP_BLOCK_SLICE = 64
MULTIPLY_ADDS_PER_THREAD = 2**20
PACKING_COST = 8
"""Packing a block row of A costs about as much as computing this many of its columns of C."""


class Shape(NamedTuple):
    """A stack of `items` products, each m x k x n."""

    items: int
    m: int
    k: int
    n: int

    @property
    def worthwhile_threads(self) -> int:
        """The most threads that each get enough work to pay for waking them."""
        work = self.items * _padded(self.m) * _padded(self.k) * _padded(self.n)
        return max(1, work // MULTIPLY_ADDS_PER_THREAD)


class Schedule(NamedTuple):
    """The sizes of the driver's loops, in entries. All are multiples of 16."""

    height: int
    """Rows of a block, and of a task."""
    width: int
    """Columns of a block."""
    span: int
    """Columns of a task."""
    slice_depth: int
    """The part of a block that is packed and multiplied at a time: usually all of it."""
    block_depth: int
    group_depth: int
    resident: bool
    """Whether a group of A blocks stays in L1 for the task's later column blocks."""
    share_groups: bool
    """Whether each group is a task of its own. Their sums are still added in order."""
    threads: int


@lru_cache(maxsize=256)
def make_schedule(shape: Shape, blocking: Blocking, threads: int, termwise: bool) -> Schedule:
    """Cut a non-empty product into tasks for up to `threads` cores."""
    items, m, k, n = shape
    block_depth = min(blocking.bk, _padded(k))
    blocks = _pieces(k, block_depth)
    group_depth = block_depth * min(blocking.n_fused or blocks, blocks)
    slice_depth = block_depth if block_depth <= MAX_SLICE_DEPTH else DEEP_BLOCK_SLICE

    height = _even_piece(m, _pieces(m, min(blocking.bm, MAX_BLOCK_SIDE)))
    width = min(blocking.bn, MAX_BLOCK_SIDE, _padded(n))
    if PANEL_WIDTH < width < n:  # whole micro-tiles are the fastest
        width -= width % PANEL_WIDTH
    block_rows = items * _pieces(m, height)
    groups = _pieces(k, group_depth)

    share_groups = termwise and block_rows * _pieces(n, width) < threads <= groups
    if share_groups:
        span, tasks = width, block_rows * _pieces(n, width) * groups
    else:
        widest = MAX_TASK_ENTRIES // height if groups > 1 else n
        span = _quickest_span(n, widest, block_rows, threads)
        width, tasks = min(width, span), block_rows * _pieces(n, span)

    resident = span > width and height * group_depth <= MAX_RESIDENT_WORDS
    depths = slice_depth, block_depth, group_depth
    return Schedule(height, width, span, *depths, resident, share_groups, min(threads, tasks))


def _quickest_span(n: int, widest: int, block_rows: int, threads: int) -> int:
    """Cut block rows into spans of columns, as far as that keeps more cores busy."""

    def duration(span: int) -> int:
        return _pieces(block_rows * _pieces(n, span), threads) * (span + PACKING_COST)

    fewest = _pieces(n, widest)
    return min((_even_piece(n, spans) for spans in range(fewest, fewest + threads)), key=duration)


def _pieces(size: int, piece: int) -> int:
    return -(-size // piece)


def _padded(size: int) -> int:
    return _pieces(size, FRACTAL) * FRACTAL


def _even_piece(size: int, count: int) -> int:
    return _padded(_pieces(size, count))
