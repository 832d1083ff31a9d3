"""Sizes: whole fractals, and the shape of a product."""

from collections.abc import Iterable
from typing import Final

import numpy as np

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
    try:
        return a if a == b else np.broadcast_shapes(a, b)
    except ValueError:
        return None


def subscripted(name: str, index: Iterable[object]) -> str:
    """Spell an entry's place, as in `a[3, 7]`."""
    subscript = ", ".join(map(str, index))
    return f"{name}[{subscript}]" if subscript else name
