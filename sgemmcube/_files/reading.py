"""Telling a file's format from its first bytes, and handing it to that format's reader."""

import gzip
import io
import os
import re
import zipfile
import zlib
from itertools import chain, islice
from pathlib import Path

import numpy as np

from sgemmcube._files.market import BANNER, read_market
from sgemmcube._files.npy import read_npy, read_npz
from sgemmcube._files.numbers import Matrix
from sgemmcube._files.table import read_table
from sgemmcube._files.text import Stream, numbered_lines

_FOREIGN_FORMATS = {
    rb"\x80[\x02-\x05]": "a pickle, which could run code",
    rb"MATLAB \d\.\d MAT-file": "a MATLAB file",
    rb"\x89HDF": "an HDF5 file",
    rb"\xd0\xcf\x11\xe0": "an Excel workbook",
    rb"PAR1\x15": "a Parquet file",
    rb"BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd": "compressed, but not by gzip",
    rb"(?s).{257}ustar": "a tar archive",
    rb"version https://git-lfs": "a Git LFS pointer, not the data",
}
# zipfile raises RuntimeError for a password, or for a version or compression that it lacks.
_ARCHIVE_FAULTS = (EOFError, RuntimeError, gzip.BadGzipFile, zipfile.BadZipFile, zlib.error)
_LINES_ABOVE_BANNER = 100


def read_matrix(path: str | os.PathLike[str]) -> tuple[Matrix, list[str]]:
    """Return a file's matrix in FP32, and notes on whatever was skipped or assumed.

    A fault in the file raises ValueError naming the file, the place and the cause.
    """
    notes: list[str] = []
    suffix = Path(os.fspath(path).lower().removesuffix(".gz")).suffix
    with open(path, "rb") as file:
        try:
            compressed = file.peek().startswith(b"\x1f\x8b")
            stream = io.BufferedReader(gzip.GzipFile(fileobj=file)) if compressed else file
            matrix = _read(stream, suffix, notes)
        except _ARCHIVE_FAULTS as error:
            raise ValueError(f"{path}: the archive is truncated or unreadable ({error})") from error
        except (ValueError, OSError) as error:
            raise ValueError(f"{path}: {error}") from error
    return matrix, [f"{path}: {note}" for note in notes]


def _read(stream: Stream, suffix: str, notes: list[str]) -> Matrix:
    start = stream.peek()
    if not start:
        raise ValueError("the file is empty")
    if start.startswith(np.lib.format.MAGIC_PREFIX):
        return read_npy(stream, notes)
    if start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return read_npz(stream, notes)
    for signature, description in _FOREIGN_FORMATS.items():
        if re.match(signature, start):
            raise ValueError(f"this is {description}; save the matrix as .npy, .mtx or .csv")
    if suffix in (".npy", ".npz"):
        raise ValueError(f"the file does not start as a {suffix} file does")

    with numbered_lines(stream) as lines:
        top = list(islice(lines, _LINES_ABOVE_BANNER))
        if any(BANNER.match(text) for _, text in top):
            return read_market(chain(top, lines), notes)
        if suffix in (".mtx", ".mm"):  # as a table, its triplets would pass for a matrix
            raise ValueError("line 1: the banner '%%MatrixMarket matrix ...' is missing")
        return read_table(chain(top, lines), notes)
