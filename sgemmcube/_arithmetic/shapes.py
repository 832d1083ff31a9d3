"""Sizes and places: whole fractals, the shape of a product, and the index of an entry."""

from collections.abc import Iterable
from itertools import zip_longest
from typing import Any, Final

import numpy as np
from numpy.typing import NDArray

FRACTAL: Final = 16
"""The side of the square that the Cube multiplies in one step."""


def pieces(size: int, piece: int) -> int:
    """Return how many pieces it takes to cover `size`."""
    return -(-size // piece)


def round_up(size: int, unit: int = FRACTAL) -> int:
    """Return `size` padded to whole fractals, or to whole units of another size."""
    return pieces(size, unit) * unit


def product_shape(
    a: tuple[int, ...], b: tuple[int, ...], names: tuple[str, str] = ("a", "b")
) -> tuple[int, ...]:
    """Return the shape that `numpy.matmul` gives factors of these shapes, or say why none."""
    if not (a and b):
        cause = "a scalar is not a matrix, and each needs at least one dimension"
    elif a[-1] != (depth := b[-2] if len(b) > 1 else b[0]):
        cause = f"the inner sizes {a[-1]} and {depth} differ"
    elif (stack := _common_stack(a[:-2], b[:-2])) is None:
        cause = "their stacks do not broadcast"
    else:
        return stack + a[-2:-1] + (b[-1:] if len(b) > 1 else ())
    raise ValueError(f"cannot multiply {names[0]} of shape {a} by {names[1]} of shape {b}: {cause}")


def _common_stack(a: tuple[int, ...], b: tuple[int, ...]) -> tuple[int, ...] | None:
    """Broadcast two shapes. `numpy.broadcast_shapes` stops at 32 axes, and `matmul` does not."""
    if a == b:
        return a
    pairs = list(zip_longest(a[::-1], b[::-1], fillvalue=1))[::-1]
    fits = all(x == y or 1 in (x, y) for x, y in pairs)
    return tuple(y if x == 1 else x for x, y in pairs) if fits else None


def without_repeats(array: NDArray[Any]) -> NDArray[Any]:
    """Shrink each broadcast axis to one entry."""
    if 0 not in array.strides:
        return array
    return array[tuple(slice(None if stride else 1) for stride in array.strides)]


def unravelled(flat: int | np.intp, shape: tuple[int, ...]) -> tuple[int, ...]:
    """Return the index of an entry, as Python's integers, from its position in row-major order."""
    return tuple(map(int, np.unravel_index(int(flat), shape)))


def first_true(marks: NDArray[np.bool]) -> tuple[int, ...]:
    """Return the index of the first marked entry, of which there must be one."""
    return unravelled(marks.argmax(), marks.shape)


def subscripted(name: str, index: Iterable[object]) -> str:
    """Spell an entry's place, as in `a[3, 7]`."""
    subscript = ", ".join(map(str, index))
    return f"{name}[{subscript}]" if subscript else name
