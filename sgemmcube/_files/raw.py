"""Raw values with no header, as Ascend's samples exchange them: FILE:DTYPE:RxC[:LAYOUT]."""

import math
import os
import re
from typing import IO, NamedTuple, get_args

import numpy as np

from sgemmcube._arithmetic import FRACTAL, pieces, require_choice
from sgemmcube._files.dtypes import DType, find_dtype, from_fp32, is_dtype, read_values
from sgemmcube._files.numbers import Matrix, Values
from sgemmcube._files.source import Source, format_shape
from sgemmcube.ascend import from_fractal, to_fractal
from sgemmcube.ascend._fractal import Layout

SUFFIXES = (".bin", ".raw")

_SELECTOR = re.compile(
    r"(?P<dtype>[a-z]\w*) (:(?P<shape>\d+(x\d+)*))? (:(?P<layout>[a-z]\w*))?",
    re.ASCII | re.IGNORECASE | re.VERBOSE,
)


def usage(path: str) -> str:
    """Return the hint that shows how to give a raw file's dtype and shape."""
    return f"raw values are named FILE:DTYPE:RxC[:LAYOUT], such as {path}:float16:128x256"


class RawFormat(NamedTuple):
    """How values lie in a file: row by row, or in a fractal layout."""

    dtype: DType
    shape: tuple[int, ...] | None = None
    layout: Layout | None = None


def parse_format(selector: str) -> RawFormat | None:
    """Return what DTYPE[:RxC][:LAYOUT] says, or None if the selector is something else."""
    found = _SELECTOR.fullmatch(selector)
    # "kernel:0" is the name of an array, but "half:2x3" is a mistake in the dtype.
    if not found or not (is_dtype(found["dtype"]) or "x" in (found["shape"] or "").lower()):
        return None
    shape = tuple(map(int, found["shape"].lower().split("x"))) if found["shape"] else None
    dtype = find_dtype(found["dtype"])
    if not found["layout"]:
        return RawFormat(dtype, shape)
    if dtype.itemsize == 1:
        raise ValueError(f"a device does not store {dtype} in fractals of {FRACTAL} x {FRACTAL}")
    return RawFormat(dtype, shape, require_choice("layout", found["layout"], get_args(Layout)))


def has_shape(selector: str | None) -> bool:
    """Whether a selector describes raw values. Without a shape, it is for a file with a header."""
    return bool(selector and ":" in selector and (form := parse_format(selector)) and form.shape)


def read_raw(source: Source) -> Values:
    """Read a file that holds the matrix that its selector describes, and nothing else."""
    form = parse_format(source.selector or "")
    if not (form and form.shape):
        raise ValueError(
            f"the file has no header to give its dtype and shape; {usage(source.path)}, "
            "and text is named .txt"
        )
    stored = shape = form.shape
    if form.layout:
        stored = (*stored[:-2], *(FRACTAL * pieces(size, FRACTAL) for size in stored[-2:]))
    size = math.prod(stored) * form.dtype.itemsize
    takes = f"{source.selector} takes {size} bytes, but the file has"
    if source.is_plain_file and os.path.getsize(source.path) != size:
        raise ValueError(f"{takes} {os.path.getsize(source.path)}; {usage(source.path)}")
    values = read_values(source.stream, form.dtype, stored)
    if source.stream.read(1):
        raise ValueError(f"{takes} more; {usage(source.path)}")
    if not form.layout:
        return values.reshape(shape)
    matrix = from_fractal(values, form.layout, shape)
    if np.count_nonzero(matrix) != np.count_nonzero(values):
        source.ask("padding", "the padding is not zero, so the shape or the layout may be wrong")
    return matrix


def write_raw(file: IO[bytes], matrix: Matrix, form: RawFormat) -> None:
    """Write a matrix in `form`, whose shape, if it has one, may differ only by axes of length 1."""
    if form.shape is not None:
        if matrix.squeeze().shape != tuple(size for size in form.shape if size != 1):
            raise ValueError(
                f"the matrix is {format_shape(matrix.shape)}, not {format_shape(form.shape)}"
            )
        matrix = matrix.reshape(form.shape)
    values = from_fp32(matrix, form.dtype)
    if form.layout:
        values = to_fractal(values, form.layout)
    file.write(values.ravel().view(np.uint8).data)
