"""Which of five routes a product takes: a pure function of its shape. All give the same bits."""

import math
from typing import NamedTuple

from sgemmcube._arithmetic import FRACTAL
from sgemmcube._kernels.constants import MAX_TINY_ENTRIES, MAX_TINY_SIDE, Route

SINGLE_THREADED = frozenset({Route.TINY_STACK, Route.DOTS})
"""The routes that run on the calling thread alone."""

SHORTEST_AXIS_FOR_LANES = 4  # a stack's axis must fill at least this many of a vector's lanes
FEWEST_BLOCKS_FOR_LANES = 4  # and so must the blocks of a single dot product
MOST_SCATTERED_COLUMNS = 8  # of a transposed C, where writing it entry by entry is most of the work

# These bound the time between two polls for Ctrl-C.
DEEPEST_TINY_PRODUCT = 64
DEEPEST_BLOCK_OF_DOTS = 2**16


class Shape(NamedTuple):
    """A stack of products, each m x k x n."""

    stack: tuple[int, ...]
    m: int
    k: int
    n: int

    @property
    def items(self) -> int:
        """The number of products."""
        return math.prod(self.stack)


def choose_route(
    shape: Shape, bk: int, may_go_unpacked: bool, shifted: bool = False, by_columns: bool = False
) -> tuple[Route, bool]:
    """Return the quickest route, and whether it computes the transpose of C.

    `bk` is the depth of a block. Only the default scheme and engine may go unpacked. If the
    operands are `shifted`, by "rescale", a vector's lanes must run along a row of C.
    `by_columns` says that C is a single matrix, and column-major.
    """
    stack, m, k, n = shape
    if by_columns:
        route, transposed = choose_route(Shape(stack, n, k, m), bk, may_go_unpacked, shifted)
        return route, not transposed
    # Vectors run along the rows of C, so a few long rows are quicker than many short ones.
    has_few_columns = n < min(m, FRACTAL)
    if not may_go_unpacked:
        return Route.PACKED, has_few_columns

    stack_fills_lanes = max(stack, default=0) >= SHORTEST_AXIS_FOR_LANES
    # Across the stack, each row of A and column of B costs about as much as one whole product.
    if stack_fills_lanes and shape.items >= m + n and _is_tiny(m, k, n, bk) and not shifted:
        return Route.TINY_STACK, False
    fewest_blocks = 1 if stack_fills_lanes else FEWEST_BLOCKS_FOR_LANES
    if m == n == 1 and k >= fewest_blocks * bk and bk <= DEEPEST_BLOCK_OF_DOTS and not shifted:
        return Route.DOTS, False
    if k <= FRACTAL:
        return Route.ONE_STEP, n <= MOST_SCATTERED_COLUMNS and 2 * n < m
    if m <= FRACTAL or has_few_columns:
        return Route.FEW_ROWS, has_few_columns
    return Route.PACKED, False


def _is_tiny(m: int, k: int, n: int, bk: int) -> bool:
    """Say whether a product is one block, and the words of a step fill at most half a fractal."""
    fits_kernel = max(m, n) <= MAX_TINY_SIDE and m * n <= MAX_TINY_ENTRIES
    is_one_block = k <= min(bk, DEEPEST_TINY_PRODUCT)
    return fits_kernel and is_one_block and (m + n) * min(k, FRACTAL) <= FRACTAL**2 // 2
