"""How a product is cut into tasks for the cores: a pure function of its shape.

Only `block_depth` and `group_depth` bear on the bits, and they come straight from the blocking.
Its `bm` and `bn` are upper limits on what is packed, and so mean nothing for few rows.
"""

from typing import NamedTuple

from sgemmcube._arithmetic import FRACTAL, pieces, round_up
from sgemmcube._kernels.driver import (
    MAX_BLOCK_SIDE,
    MAX_SLICE_DEPTH,
    MOST_WORDS_OF_ROWS,
    PANEL_WIDTH,
)
from sgemmcube._kernels.records import Route, Schedule
from sgemmcube.ascend import Blocking

# Limits that keep a core's workspace, and its time between two looks for Ctrl-C, bounded.
MAX_RESIDENT_WORDS = 2**21
MAX_TASK_ENTRIES = 2**20
MAX_KEPT_WORDS = 2**22
MAX_STEP_MULTIPLY_ADDS = 2**24

WIDTH_OF_FEW_ROWS = 1024
MULTIPLY_ADDS_PER_THREAD = 2**20
FEWEST_USES_OF_KEPT_B = 3
MOST_SCATTERED_COLUMNS = 8  # of a transposed C, where writing it entry by entry is most of the work

# Each span packs its block row of A again.
NARROWEST_TAIL = 128
NARROWEST_KEPT_SPAN = 384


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
        # However thin one operand, reading the other costs about as much as a fractal's worth.
        return items * max(min(m, n), FRACTAL) * k * max(m, n) // MULTIPLY_ADDS_PER_THREAD or 1


def choose_route(shape: Shape, may_go_unpacked: bool) -> tuple[Route, bool]:
    """Return the quickest route, and whether it is to the transpose of C.

    Vectors run along the rows of C, so a few long rows are quicker than many short ones.
    """
    _, m, k, n = shape
    if may_go_unpacked and k <= FRACTAL:
        return Route.ONE_STEP, n <= MOST_SCATTERED_COLUMNS and 2 * n < m
    transposed = n < min(m, FRACTAL)
    has_few_rows = may_go_unpacked and (transposed or m <= FRACTAL)
    return Route.FEW_ROWS if has_few_rows else Route.PACKED, transposed


def make_schedule(
    shape: Shape,
    blocking: Blocking,
    threads: int,
    termwise: bool,
    may_keep_b: bool = False,
    route: Route = Route.PACKED,
    terms: int = 3,
) -> Schedule:
    """Cut a non-empty product, of so many `terms`, into tasks for up to `threads` cores."""
    items, m, k, n = shape
    block_depth = min(blocking.bk, round_up(k))
    blocks = pieces(k, block_depth)
    group_depth = block_depth * min(blocking.n_fused or blocks, blocks)
    groups = pieces(k, group_depth)

    if route == Route.FEW_ROWS:  # B is best read in long stretches, whichever way it lies
        height, width = 1 if m == 1 else FRACTAL, WIDTH_OF_FEW_ROWS
        slice_depth = min(group_depth, MOST_WORDS_OF_ROWS // m // FRACTAL * FRACTAL)
    else:
        height = _even_piece(m, pieces(m, min(blocking.bm, MAX_BLOCK_SIDE)))
        slice_depth = min(block_depth, MAX_SLICE_DEPTH)
        affordable = MAX_STEP_MULTIPLY_ADDS // (terms * height * slice_depth) // FRACTAL * FRACTAL
        width = _block_width(n, min(blocking.bn, affordable))
    widest = MAX_TASK_ENTRIES // round_up(height) if groups > 1 or route == Route.ONE_STEP else n
    keepable = MAX_KEPT_WORDS // round_up(k) // width * width
    reused = route == Route.PACKED and pieces(m, height) >= FEWEST_USES_OF_KEPT_B * threads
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
    return Schedule(*sizes, resident, keeps_b, share_groups, route, min(threads, tasks))


def _block_width(n: int, bn: int) -> int:
    width = min(bn, MAX_BLOCK_SIDE)
    if PANEL_WIDTH < width < n:  # whole micro-tiles are the fastest
        width -= width % PANEL_WIDTH
    return width


def _even_piece(size: int, count: int) -> int:
    return round_up(pieces(size, count))
