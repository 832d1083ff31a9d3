"""The warnings about entries below the window, in the caller's own indices."""

import numpy as np

from sgemmcube._arithmetic import Arithmetic, Splitting, subscripted
from sgemmcube._arithmetic.formats import FP32
from sgemmcube._arithmetic.shapes import without_repeats
from sgemmcube._arithmetic.underflow import describe_wholly_below, effective_magnitudes
from sgemmcube._core.operands import FP32Array, Operands
from sgemmcube._core.scans import first_column_below


def describe_row_or_column_below(operands: Operands, arithmetic: Arithmetic) -> str | None:
    """Describe a non-zero row of A or column of B that lies wholly below the window, if any."""
    of_a, of_b = arithmetic.splittings
    a, b = without_repeats(operands.a), without_repeats(operands.b)
    if place := first_column_below(a.mT, of_a.window.floor):
        return describe_wholly_below("a", operands.given_a.ndim, place, -1, _floor_of(of_a))
    if place := first_column_below(b, of_b.window.floor):
        return describe_wholly_below("b", operands.given_b.ndim, place, -2, _floor_of(of_b))
    return None


def describe_loss(
    place: tuple[int, ...], operands: Operands, splittings: tuple[Splitting, Splitting]
) -> str:
    """Describe an entry of C that loses accuracy, and the operand's entry that is most to blame."""
    if operands.counts:  # a program's report only counts its warnings, and may have very many
        return f"{entry_of_c(place, operands)} rests on entries below the window"
    *item, row, column = place
    given_a, given_b = operands.given_a, operands.given_b
    x = operands.a[_within(operands.a.shape[:-1], (*item, row))]
    y = operands.b.mT[_within(operands.b.mT.shape[:-1], (*item, column))]
    k, blames_b = _most_to_blame(x, y, *splittings)

    name, given = ("b", given_b) if blames_b else ("a", given_a)
    index = (*item, k, column) if blames_b else (*item, row, k)
    index = _within(given.shape, index if given.ndim > 1 else (k,))
    return (
        f"{entry_of_c(place, operands)} rests on {subscripted(name, index)} = "
        f"{given[index]!s}, which lies below {_floor_of(splittings[blames_b])}"
    )


def entry_of_c(place: tuple[int, ...], operands: Operands) -> str:
    """Name an entry of C, without the axes that vectors leave out."""
    *index, row, column = place
    if operands.given_a.ndim > 1:
        index.append(row)
    if operands.given_b.ndim > 1:
        index.append(column)
    return subscripted("c", index)


def _floor_of(splitting: Splitting) -> str:
    loser = "FP32 loses" if splitting.word_format is FP32 else "its words lose"
    return f"2**{splitting.window.lowest}, where {loser} bits"


def _within(shape: tuple[int, ...], index: tuple[int, ...]) -> tuple[int, ...]:
    """Undo broadcasting: drop the axes that it added, and go to 0 along those that it stretched."""
    return tuple(i % size for i, size in zip(index[-len(shape) :], shape, strict=True))


def _most_to_blame(
    x: FP32Array, y: FP32Array, of_a: Splitting, of_b: Splitting
) -> tuple[int, bool]:
    """Return the k with the greatest extra error bound, and whether y[k] is more to blame."""
    terms = np.flatnonzero((x != 0) & (y != 0))
    magnitudes = np.abs(x[terms], dtype=np.float64), np.abs(y[terms], dtype=np.float64)
    effective = effective_magnitudes(x[terms], of_a), effective_magnitudes(y[terms], of_b)
    worst = np.argmax(effective[0] * effective[1] - magnitudes[0] * magnitudes[1])
    of_x, of_y = (effective[side][worst] / magnitudes[side][worst] for side in (0, 1))
    return int(terms[worst]), bool(of_y > of_x)
