"""How a product is partitioned into tasks for the cores: a pure function of its shape.

Only `block_depth` and `group_depth` bear on the bits, and they come straight from the blocking.
Its `bm` and `bn` are upper limits on what is packed, and so mean nothing for few rows.
"""

from sgemmcube._arithmetic import FRACTAL, pieces, round_up
from sgemmcube._kernels.constants import (
    MAX_BLOCK_SIDE,
    MAX_PANEL,
    MAX_SLICE_DEPTH,
    MAX_WORDS_OF_ROWS,
    Route,
)
from sgemmcube._kernels.records import Schedule
from sgemmcube.ascend import Blocking

from .routes import SINGLE_THREADED, Shape

# Limits that keep a core's workspace, and its time between two polls for Ctrl-C, bounded.
MAX_RESIDENT_WORDS = 2**21
MAX_TASK_ENTRIES = 2**20
MAX_KEPT_WORDS = 2**22
MAX_SLICE_MULTIPLY_ADDS = 2**24

WIDTH_OF_FEW_ROWS = 1024
MULTIPLY_ADDS_PER_THREAD = 2**20
FEWEST_USES_OF_KEPT_B = 3

# Tasks must not be too narrow, since each one packs its block row of A again.
NARROWEST_TAIL = 128
NARROWEST_KEPT_B = 384


def worthwhile_threads(shape: Shape) -> int:
    """Return the most threads that each get enough work to pay for waking them."""
    _, m, k, n = shape
    # However thin one operand, reading the other costs about as much as a fractal's worth.
    return shape.items * max(min(m, n), FRACTAL) * k * max(m, n) // MULTIPLY_ADDS_PER_THREAD or 1


def shape_to_schedule(shape: Shape, route: Route) -> Shape:
    """Return a shape with the same schedule, which is more likely to be cached.

    A factorisation seldom has one shape twice, but most schedules see only whole fractals.
    """
    stack, m, k, n = shape
    return shape if route == Route.FEW_ROWS else Shape(stack, round_up(m), round_up(k), round_up(n))


def make_schedule(
    shape: Shape,
    blocking: Blocking,
    threads: int,
    termwise: bool,
    may_keep_b: bool = False,
    route: Route = Route.PACKED,
    terms: int = 3,
) -> Schedule:
    """Partition a non-empty product, of so many `terms`, into tasks for up to `threads` cores."""
    _, m, k, n = shape
    block_depth = min(blocking.bk, round_up(k))
    blocks = pieces(k, block_depth)
    group_depth = block_depth * min(blocking.n_fused or blocks, blocks)
    groups = pieces(k, group_depth)
    if route in SINGLE_THREADED:  # these have no tasks, and read only the last two depths
        unused = FRACTAL, FRACTAL, FRACTAL, FRACTAL, FRACTAL
        return Schedule(*unused, block_depth, group_depth, False, False, False, route, threads=1)

    if route == Route.FEW_ROWS:  # B is best read in long contiguous runs, in either layout
        height, width = 1 if m == 1 else FRACTAL, WIDTH_OF_FEW_ROWS
        slice_depth = min(group_depth, MAX_WORDS_OF_ROWS // m // FRACTAL * FRACTAL)
    else:
        height = _even_piece(m, pieces(m, min(blocking.bm, MAX_BLOCK_SIDE)))
        slice_depth = min(block_depth, MAX_SLICE_DEPTH)
        affordable = MAX_SLICE_MULTIPLY_ADDS // (terms * height * slice_depth) // FRACTAL * FRACTAL
        width = _block_width(n, min(blocking.bn, affordable))
    widest = MAX_TASK_ENTRIES // round_up(height) if groups > 1 or route == Route.ONE_STEP else n
    keepable = MAX_KEPT_WORDS // round_up(k) // width * width
    reused = route == Route.PACKED and pieces(m, height) >= FEWEST_USES_OF_KEPT_B * threads
    keeps_b = may_keep_b and reused and keepable >= min(n, NARROWEST_KEPT_B)
    task_width = _even_piece(n, pieces(n, min(widest, keepable) if keeps_b else widest))
    if keeps_b and task_width < n:  # whole blocks, which `keepable` allows
        task_width = round_up(task_width, width)
    width = min(width, task_width)
    outputs = shape.items * pieces(m, height) * pieces(n, task_width)

    share_groups = termwise and task_width == width and outputs < threads <= groups // 2
    if share_groups:
        tail_width, tasks = task_width, outputs * groups
    else:
        parts = max(pieces(threads, outputs), min(2 * (threads - 1), task_width // NARROWEST_TAIL))
        tail_width = min(
            round_up(pieces(task_width, parts), width if keeps_b else MAX_PANEL), task_width
        )
        tasks = outputs * pieces(task_width, tail_width)

    resident = task_width > width and height * group_depth <= MAX_RESIDENT_WORDS
    sizes = height, width, task_width, tail_width, slice_depth, block_depth, group_depth
    return Schedule(*sizes, resident, keeps_b, share_groups, route, min(threads, tasks))


def _block_width(n: int, bn: int) -> int:
    width = min(bn, MAX_BLOCK_SIDE)
    if MAX_PANEL < width < n:  # whole micro-tiles are the fastest
        width -= width % MAX_PANEL
    return width


def _even_piece(size: int, count: int) -> int:
    return round_up(pieces(size, count))
