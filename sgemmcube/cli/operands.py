"""The matrix files that `compare`, `multiply` and `probe explain` are given."""

import argparse
import contextlib
from collections.abc import Container

import numpy as np
from numpy.typing import NDArray

from sgemmcube._arithmetic import product_shape
from sgemmcube._arithmetic.errors import OR_IGNORE
from sgemmcube._core.policies.narrowing import read_in_range
from sgemmcube._files import Contents, read_contents
from sgemmcube.cli.output import tell

Matrix = NDArray[np.float32]

_TABLE_OPTIONS = {"header": "row", "index": "column"}


def add_operands(parser: argparse.ArgumentParser) -> None:
    """Declare the arguments that `read_operands` reads."""
    formats = (
        ".npy, .npz, .safetensors, .mat, Matrix Market, Harwell-Boeing, or a table of text; "
        "FILE:NAME for one array of several; FILE:DTYPE:RxC[:LAYOUT] for raw values"
    )
    parser.add_argument("a", metavar="A", help=f"the left operand: {formats}")
    parser.add_argument("b", metavar="B", help="the right operand")
    for option, part in _TABLE_OPTIONS.items():
        parser.add_argument(
            f"--{option}",
            choices=("yes", "no"),
            help=f"whether the first {part} of every table of text is names, not data; "
            f"for one file alone, write FILE:{option}=yes",
        )


def read_operands(
    arguments: argparse.Namespace, *, refuse_underflow: bool = False, keep: Container[str] = ()
) -> tuple[Matrix, Matrix, tuple[int, ...]]:
    """Return A, B and the shape of their product.

    With `refuse_underflow`, values too small for FP32 are an error where the product needs them.
    A dtype whose name is in `keep` does not become FP32, since a result is judged by it.
    """
    a = _read(arguments, arguments.a, keep)
    b = a if arguments.b == arguments.a else _read(arguments, arguments.b, keep)
    shape = product_shape(a.matrix.shape, b.matrix.shape, (arguments.a, arguments.b))
    if refuse_underflow:
        read_in_range(a.stored, b.stored, OR_IGNORE)
    return a.matrix, b.matrix, shape


def read_like_product(
    arguments: argparse.Namespace, path: str, shape: tuple[int, ...], *, keep: Container[str] = ()
) -> Matrix:
    """Read a matrix that must have the product's shape, but for axes of length 1."""
    return read_contents_like_product(arguments, path, shape, keep).matrix


def read_contents_like_product(
    arguments: argparse.Namespace, path: str, shape: tuple[int, ...], keep: Container[str] = ()
) -> Contents:
    """As `read_like_product`, with the values before they were rounded too."""
    matrix, notes, stored, is_text = _read(arguments, path, keep)
    if matrix.squeeze().shape != tuple(length for length in shape if length != 1):
        raise ValueError(f"{path} has shape {matrix.shape}, but the product has shape {shape}")
    return Contents(matrix.reshape(shape), notes, stored.reshape(shape), is_text)


def read_addend(
    arguments: argparse.Namespace, path: str, shape: tuple[int, ...], keep: Container[str]
) -> Matrix:
    """Read a matrix that broadcasts to the product. A table cannot hold a vector, only a column."""
    matrix = _read(arguments, path, keep).matrix
    for candidate in matrix, matrix.squeeze():
        with contextlib.suppress(ValueError):
            return np.broadcast_to(candidate, shape)
    raise ValueError(f"{path} has shape {matrix.shape}, but the product has shape {shape}")


def _read(arguments: argparse.Namespace, path: str, keep: Container[str]) -> Contents:
    given = {key: value for key in _TABLE_OPTIONS if (value := getattr(arguments, key))}
    contents = read_contents(path, given)
    if (dtype := contents.stored.dtype.name) in keep and not contents.is_text:
        notes = [x for x in contents.notes if not x.endswith(f"rounded {dtype} to FP32")]
        contents = contents._replace(matrix=contents.stored, notes=notes)
    for note in contents.notes:
        tell(note)
    return contents
