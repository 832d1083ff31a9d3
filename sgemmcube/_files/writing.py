"""Writing a matrix in the format that its file name asks for, so that it reads back exactly."""

import gzip
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, nullcontext
from functools import partial
from pathlib import Path
from typing import IO, cast

import numpy as np

from sgemmcube._files.atomic import atomic_write
from sgemmcube._files.numbers import Matrix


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


def _write_market(file: IO[bytes], matrix: Matrix) -> None:
    table = _as_table(matrix)
    file.write(b"%%%%MatrixMarket matrix array real general\n%d %d\n" % table.shape)
    _write_lines(file, table.T, "\n")


_WRITERS: dict[str, Callable[[IO[bytes], Matrix], None]] = {
    ".npy": np.save,
    ".npz": np.savez,
    ".mtx": _write_market,
    ".csv": partial(_write_table, separator=","),
    ".tsv": partial(_write_table, separator="\t"),
    ".txt": partial(_write_table, separator=" "),
}


@contextmanager
def matrix_writer(path: str | os.PathLike[str]) -> Iterator[Callable[[Matrix], None]]:
    """Yield a function that writes one matrix to `path`, atomically.

    A name or a folder that will not do is refused on entry, before the matrix is computed.
    """
    name = Path(path).name.lower()
    suffix = Path(name.removesuffix(".gz")).suffix
    if suffix not in _WRITERS or name.endswith(".npz.gz"):
        raise ValueError(f"{path}: the name must end in one of {', '.join(_WRITERS)}")
    with atomic_write(path) as file:
        compressor = gzip.GzipFile("", "wb", 6, file, mtime=0) if name.endswith(".gz") else None
        with compressor or nullcontext(file) as stream:
            yield partial(_WRITERS[suffix], cast(IO[bytes], stream))
