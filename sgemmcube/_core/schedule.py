"""How a product is cut into tasks for the cores: a pure function of its shape.

Only `block_depth` and `group_depth` bear on the bits, and they come straight from the blocking.
Its `bm` and `bn` are upper limits on what is packed.
"""

from typing import Literal, NamedTuple

from sgemmcube._arithmetic import FRACTAL, pieces, round_up
from sgemmcube._kernels.driver import MAX_BLOCK_SIDE, MAX_SLICE_DEPTH, PANEL_WIDTH, ROW_SLICE_DEPTH
from sgemmcube._kernels.records import Schedule
from sgemmcube.ascend import Blocking

# Limits that keep a core's workspace, and its time between two looks for Ctrl-C, bounded.
MAX_RESIDENT_WORDS = 2**21
MAX_TASK_ENTRIES = 2**20
MAX_KEPT_WORDS = 2**22

ROW_WIDTH = 4096
MULTIPLY_ADDS_PER_THREAD = 2**20
FEWEST_USES_OF_KEPT_B = 3

# Each span packs its block row of A again.
NARROWEST_TAIL = 128
NARROWEST_KEPT_SPAN = 384

Unpacked = Literal["single row", "one fractal"]


class Shape(NamedTuple):
    """A stack of `items` products, each m x k x n."""

    items: int
    m: int
    k: int
    n: int

    @property
    def worthwhile_threads(self) -> int:
        """The most threads that each get enough work to pay for waking them."""
        items, m, k, n = self
        # However few the rows, reading B costs about as much as a fractal's worth of them.
        return items * max(m, FRACTAL) * k * n // MULTIPLY_ADDS_PER_THREAD or 1


def make_schedule(
    shape: Shape,
    blocking: Blocking,
    threads: int,
    termwise: bool,
    may_keep_b: bool = False,
    unpacked: Unpacked | None = None,
) -> Schedule:
    """Cut a non-empty product into tasks for up to `threads` cores.

    `unpacked` names a path that does without packing.
    """
    items, m, k, n = shape
    block_depth = min(blocking.bk, round_up(k))
    blocks = pieces(k, block_depth)
    group_depth = block_depth * min(blocking.n_fused or blocks, blocks)
    groups = pieces(k, group_depth)

    if unpacked == "single row":  # B is best read in long stretches, whichever way it lies
        height, width, slice_depth = 1, ROW_WIDTH, min(group_depth, ROW_SLICE_DEPTH)
    else:
        height = _even_piece(m, pieces(m, min(blocking.bm, MAX_BLOCK_SIDE)))
        width = _block_width(n, blocking.bn)
        slice_depth = min(block_depth, MAX_SLICE_DEPTH)
    widest = MAX_TASK_ENTRIES // round_up(height) if groups > 1 else n
    keepable = MAX_KEPT_WORDS // round_up(k) // width * width
    reused = pieces(m, height) >= FEWEST_USES_OF_KEPT_B * threads
    keeps_b = may_keep_b and reused and keepable >= min(n, NARROWEST_KEPT_SPAN)
    span = _even_piece(n, pieces(n, min(widest, keepable) if keeps_b else widest))
    if keeps_b and span < n:  # whole blocks, which `keepable` allows
        span = round_up(span, width)
    width = min(width, span)
    outputs = items * pieces(m, height) * pieces(n, span)

    share_groups = termwise and span == width and outputs < threads <= groups // 2
    if share_groups:
        tail_span, tasks = span, outputs * groups
    else:
        cuts = max(pieces(threads, outputs), min(2 * (threads - 1), span // NARROWEST_TAIL))
        tail_span = min(round_up(pieces(span, cuts), width if keeps_b else PANEL_WIDTH), span)
        tasks = outputs * pieces(span, tail_span)

    resident = span > width and height * group_depth <= MAX_RESIDENT_WORDS
    sizes = height, width, span, tail_span, slice_depth, block_depth, group_depth
    paths = unpacked == "single row", unpacked == "one fractal"
    return Schedule(*sizes, resident, keeps_b, share_groups, *paths, min(threads, tasks))


def _block_width(n: int, bn: int) -> int:
    width = min(bn, MAX_BLOCK_SIDE)
    if PANEL_WIDTH < width < n:  # whole micro-tiles are the fastest
        width -= width % PANEL_WIDTH
    return width


def _even_piece(size: int, count: int) -> int:
    return round_up(pieces(size, count))
