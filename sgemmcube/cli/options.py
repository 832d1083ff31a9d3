"""What `compare` and `multiply` share: their operands, and `gemm`'s options as flags."""

import argparse
import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sgemmcube._arithmetic import ENGINES, SCHEMES, TensorCore
from sgemmcube.ascend import Blocking
from sgemmcube.cli.output import tell
from sgemmcube.study.comparison import product_shape
from sgemmcube.study.matrix_files import read_matrix

Matrix = NDArray[np.float32]


def add_shared_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the operands, and the options that `gemm_options` reads."""
    formats = ".npy, .npz, Matrix Market, or a table of text"
    parser.add_argument("a", metavar="A", help=f"the left operand: {formats}")
    parser.add_argument("b", metavar="B", help="the right operand")
    parser.add_argument(
        "--scale-exponent",
        type=int,
        default=12,
        metavar="N",
        help="the low word is scaled by 2**N (default: %(default)s)",
    )
    parser.add_argument(
        "--scheme",
        choices=SCHEMES,
        default="fp16x3",
        metavar="NAME",
        help="the words and products: %(choices)s (default: %(default)s)",
    )
    parser.add_argument(
        "--engine",
        type=_parse_engine,
        default="cube",
        metavar="NAME|L,F",
        help=f"{', '.join(ENGINES)}, or a tensor core that adds L products at a time and keeps "
        "F fraction bits (default: %(default)s)",
    )
    parser.add_argument(
        "--bk",
        type=_parse_count,
        default=Blocking().bk,
        metavar="N",
        help="the depth of a block, a multiple of 16 (default: %(default)s)",
    )
    parser.add_argument(
        "--n-fused",
        type=_parse_count,
        metavar="N",
        help="blocks to a group (default: as many as the 910A's L1 holds)",
    )
    parser.add_argument(
        "--threads", type=_parse_count, metavar="N", help="changes the time, never gemm's bits"
    )


def gemm_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """Return the shared flags as keywords of `gemm`."""
    return {
        "scale_exponent": arguments.scale_exponent,
        "scheme": arguments.scheme,
        "engine": arguments.engine,
        "blocking": _choose_blocking(arguments.bk, arguments.n_fused),
        "threads": arguments.threads,
    }


def read_operands(arguments: argparse.Namespace) -> tuple[Matrix, Matrix, tuple[int, ...]]:
    """Return A, B and the shape of their product."""
    a = _read(arguments.a)
    b = a if arguments.b == arguments.a else _read(arguments.b)
    try:
        return a, b, product_shape(a, b)
    except ValueError as error:
        raise ValueError(
            f"cannot multiply {arguments.a} of shape {a.shape} by {arguments.b} of shape "
            f"{b.shape}: {error}"
        ) from error


def read_like_product(path: str, shape: tuple[int, ...]) -> Matrix:
    """Read a matrix that must have the product's shape, but for axes of length 1."""
    matrix = _read(path)
    if matrix.squeeze().shape != tuple(length for length in shape if length != 1):
        raise ValueError(f"{path} has shape {matrix.shape}, but the product has shape {shape}")
    return matrix.reshape(shape)


def _read(path: str) -> Matrix:
    matrix, notes = read_matrix(path)
    for note in notes:
        tell(note)
    return matrix


def _parse_count(text: str) -> int:
    if not text.isdecimal() or not 0 < int(text) < 2**31:
        raise argparse.ArgumentTypeError(f"expected an integer from 1 to 2**31 - 1, not {text!r}")
    return int(text)


def _parse_engine(text: str) -> str | TensorCore:
    if text in ENGINES:
        return text
    if not (numbers := re.fullmatch(r"(\d+), ?(\d+)", text)):
        raise argparse.ArgumentTypeError(
            f"unknown engine {text!r}; choose from {', '.join(ENGINES)}, "
            "or give a tensor core's length and fraction bits, as in 8,24"
        )
    try:
        return TensorCore(int(numbers[1]), int(numbers[2]))
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from error


def _choose_blocking(bk: int, n_fused: int | None) -> Blocking:
    """The device is needed only to derive `n_fused`. Given both numbers, any pair will do."""
    unlimited = Blocking(bk=bk, n_fused=n_fused, device=None)
    if n_fused is not None:
        return unlimited
    try:
        return Blocking(bk=bk)
    except ValueError as error:
        raise ValueError(f"{error}; give --n-fused too, to lift the device's limits") from error
