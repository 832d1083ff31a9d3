"""Writing a matrix in the format that its file name asks for, so that it reads back exactly."""

import gzip
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, nullcontext
from functools import partial
from typing import IO, cast

import numpy as np

from sgemmcube._files import raw
from sgemmcube._files.atomic import atomic_write
from sgemmcube._files.dtypes import find_dtype
from sgemmcube._files.npy import write_npy
from sgemmcube._files.numbers import Matrix
from sgemmcube._files.overwriting import refuse_to_lose
from sgemmcube._files.source import format_suffix, split_argument


def _write_lines(file: IO[bytes], rows: Iterable[Matrix], separator: str) -> None:
    # FP64's shortest digits give the exact value to a reader in either precision, and always have
    # a point or an exponent, so that no row looks like a header of 0, 1, 2.
    for row in rows:
        file.write(separator.join(map(repr, row.tolist())).encode() + b"\n")


def _as_table(matrix: Matrix) -> Matrix:
    if matrix.ndim > 2 or not matrix.size:
        raise ValueError(f"text cannot hold an array of shape {matrix.shape}; write .npy instead")
    return matrix if matrix.ndim == 2 else matrix.reshape(-1, 1)


def _write_table(file: IO[bytes], matrix: Matrix, separator: str) -> None:
    _write_lines(file, _as_table(matrix), separator)


def _write_matrix_market(file: IO[bytes], matrix: Matrix) -> None:
    table = _as_table(matrix)
    file.write(b"%%%%MatrixMarket matrix array real general\n%d %d\n" % table.shape)
    _write_lines(file, table.T, "\n")


_Writer = Callable[[IO[bytes], Matrix], None]
_WRITERS: dict[str, _Writer] = {
    ".npy": write_npy,
    ".npz": np.savez,
    ".mtx": _write_matrix_market,
    ".csv": partial(_write_table, separator=","),
    ".tsv": partial(_write_table, separator="\t"),
    ".txt": partial(_write_table, separator=" "),
}


@contextmanager
def matrix_writer(
    path: str | os.PathLike[str], inputs: Iterable[str] = ()
) -> Iterator[Callable[[Matrix], None]]:
    """Yield a function that writes one matrix to `path`, atomically.

    `path` may go on as FILE:DTYPE[:RxC][:LAYOUT], for raw values. A name or a folder that will
    not do is refused on entry, before the matrix is computed. So is the file of any of `inputs`,
    which are arguments as `read_matrix` takes them.
    """
    with _errors_prefixed_with(path):
        name, write = _find_writer(os.fspath(path))
    refuse_to_lose(name, inputs=[split_argument(each)[0] for each in inputs])
    with atomic_write(name) as file:
        gzipped = name.lower().endswith(".gz")
        with gzip.GzipFile("", "wb", 6, file, mtime=0) if gzipped else nullcontext(file) as stream:
            yield _errors_prefixed_with(name)(partial(write, cast(IO[bytes], stream)))


def _find_writer(argument: str) -> tuple[str, _Writer]:
    """Return the name of the file, and the function that writes its format."""
    suffix = format_suffix(argument)
    if suffix in _WRITERS and not argument.lower().endswith(".npz.gz"):
        return argument, _WRITERS[suffix]
    if suffix in raw.SUFFIXES:
        return argument, partial(raw.write_raw, form=raw.RawFormat(find_dtype("float32")))
    for colon in reversed([i for i, character in enumerate(argument) if i and character == ":"]):
        name, form = argument[:colon], raw.parse_format(argument[colon + 1 :])
        if form and format_suffix(name) in (*_WRITERS, ".mat", ".safetensors"):
            raise ValueError("a dtype is for raw values, which this name would hide; use .bin")
        if form:
            return name, partial(raw.write_raw, form=form)
    raise ValueError(
        f"the name must end in one of {', '.join([*_WRITERS, *raw.SUFFIXES])}, "
        "or go on as FILE:DTYPE[:RxC][:LAYOUT]"
    )


@contextmanager
def _errors_prefixed_with(path: str | os.PathLike[str]) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from error
