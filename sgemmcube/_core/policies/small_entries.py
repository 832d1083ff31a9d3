"""The warnings about entries below the window, in the caller's own indices."""

import numpy as np

from sgemmcube._arithmetic import Arithmetic, Splitting, subscripted
from sgemmcube._arithmetic.exposure import exposures
from sgemmcube._core.operands import FP32Array, Operands, without_repeats
from sgemmcube._core.scans import first_faint_column


def describe_faint_line(operands: Operands, arithmetic: Arithmetic) -> str | None:
    """Describe a non-zero row of A or column of B that lies wholly below the window, if any."""
    splitting, of_b = arithmetic.splittings
    a, b = without_repeats(operands.a), without_repeats(operands.b)
    if place := first_faint_column(a.mT, splitting.window.floor):
        line = "row " + subscripted("a", (*place, ":")) if operands.given_a.ndim > 1 else "a"
    elif place := first_faint_column(b, of_b.window.floor):
        splitting, index = of_b, (*place[:-1], ":", place[-1])
        line = "column " + subscripted("b", index) if operands.given_b.ndim > 1 else "b"
    else:
        return None
    return f"{line} lies wholly {_below(splitting)}"


def describe_harm(place: tuple[int, ...], operands: Operands, arithmetic: Arithmetic) -> str:
    """Describe a harmed entry of the stack of products, and the operand's entry most to blame."""
    *item, row, column = place
    given_a, given_b = operands.given_a, operands.given_b
    x = operands.a[_within(operands.a.shape[:-1], (*item, row))]
    y = operands.b.mT[_within(operands.b.mT.shape[:-1], (*item, column))]
    k, blames_b = _most_to_blame(x, y, *arithmetic.splittings)

    name, given = ("b", given_b) if blames_b else ("a", given_a)
    index = (*item, k, column) if blames_b else (*item, row, k)
    index = _within(given.shape, index if given.ndim > 1 else (k,))
    entry = [*item, *[row] * (given_a.ndim > 1), *[column] * (given_b.ndim > 1)]
    return (
        f"{subscripted('c', entry)} may be inaccurate: it rests on {subscripted(name, index)} = "
        f"{given[index]!s}, which lies {_below(arithmetic.splittings[blames_b])}"
    )


def _below(splitting: Splitting) -> str:
    return f"below 2**{splitting.window.lowest}, where its words lose bits"


def _within(shape: tuple[int, ...], index: tuple[int, ...]) -> tuple[int, ...]:
    """Undo broadcasting: drop the axes that it added, and go to 0 along those that it stretched."""
    return tuple(i % size for i, size in zip(index[-len(shape) :], shape, strict=True))


def _most_to_blame(
    x: FP32Array, y: FP32Array, of_a: Splitting, of_b: Splitting
) -> tuple[int, bool]:
    """Return the term with the greatest excess, and whether its second factor is more at fault."""
    terms = np.flatnonzero((x != 0) & (y != 0))
    sizes = np.abs(x[terms], dtype=np.float64), np.abs(y[terms], dtype=np.float64)
    exposed = exposures(x[terms], of_a), exposures(y[terms], of_b)
    worst = np.argmax(exposed[0] * exposed[1] - sizes[0] * sizes[1])
    of_x, of_y = (exposed[side][worst] / sizes[side][worst] for side in (0, 1))
    return int(terms[worst]), bool(of_y > of_x)
