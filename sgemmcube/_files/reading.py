"""Detecting a file's format from its first bytes, and calling that format's reader."""

import gzip
import io
import os
import re
import zipfile
import zlib
from collections.abc import Callable, Mapping
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from sgemmcube._files import raw
from sgemmcube._files.dtypes import to_fp32
from sgemmcube._files.harwell_boeing import TYPE_AND_FORMATS, read_harwell_boeing
from sgemmcube._files.lines import numbered_lines
from sgemmcube._files.matlab import read_matlab
from sgemmcube._files.matrix_market import BANNER, read_matrix_market
from sgemmcube._files.npy import PYTORCH_FILE, read_npy, read_npz
from sgemmcube._files.numbers import Matrix, Values
from sgemmcube._files.octave import OCTAVE_VARIABLE, read_octave
from sgemmcube._files.safetensors import read_safetensors
from sgemmcube._files.source import (
    Source,
    Stream,
    format_suffix,
    quote,
    split_argument,
    split_options,
)
from sgemmcube._files.table import read_table

_RESAVE = "; save the matrix as .npy, .mtx or .csv"
_UNSUPPORTED_FORMATS = {
    rb"\x80\x02\x8a\x0al\xfc": PYTORCH_FILE,
    rb"MATLAB 7\.\d MAT-file": "a MATLAB file of version 7.3, which is HDF5; save it with -v7",
    rb"Octave-1-[LB]": "in Octave's binary format; save it with -v7",
    rb"\x80[\x02-\x05]": "a pickle, which could run code" + _RESAVE,
    rb"\x89HDF": "an HDF5 file" + _RESAVE,
    rb"\xd0\xcf\x11\xe0": "an Excel workbook" + _RESAVE,
    rb"GGUF[\0-\x09]\0\0[\0-\x09]": (
        "a GGUF file; to convert it, take your tensor t from gguf.GGUFReader(FILE).tensors, and "
        "call numpy.save('a.npy', gguf.dequantize(t.data, t.tensor_type))"
    ),
    rb"PAR1\x15": "a Parquet file" + _RESAVE,
    rb"BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd": "compressed, but not by gzip" + _RESAVE,
    rb".{257}ustar": "a tar archive" + _RESAVE,
    rb"version https://git-lfs": "a Git LFS pointer, not the data; run git lfs pull",
}
_BINARY_FORMATS = {
    rb"\x93NUMPY": read_npy,
    rb"PK\x03\x04|PK\x05\x06": read_npz,
    rb'.{4}\0{4}\{\s*["}]': read_safetensors,
    rb"MATLAB 5\.0 MAT-file|[ -~]{4}.{120}(\0\x01IM|\x01\0MI)": read_matlab,
}
_MATLAB_4 = rb"[\0-\x34]\0\0\0|\0\0[\x03\x04]"  # too weak a signature to trust without .mat
_TEXT_FORMATS = {
    OCTAVE_VARIABLE: read_octave,
    BANNER: read_matrix_market,
    TYPE_AND_FORMATS: read_harwell_boeing,
}
# Text with no signature. As a table, the triplets of a damaged .mtx would pass for a matrix.
_READER_OF_SUFFIX = {
    **dict.fromkeys([".csv", ".tsv", ".txt"], read_table),
    **dict.fromkeys([".mtx", ".mm"], read_matrix_market),
    **dict.fromkeys([".hb", ".rb"], read_harwell_boeing),
    **{f".{x}{y}a": read_harwell_boeing for x in "rip" for y in "uszr"},
}
_LINES_ABOVE_BANNER, _BANNER_WIDTH = 100, 1000

# zipfile raises RuntimeError for a password, or for a version that it lacks.
_ARCHIVE_ERRORS = (EOFError, RuntimeError, gzip.BadGzipFile, zipfile.BadZipFile, zlib.error)


class Contents(NamedTuple):
    """What a file holds."""

    matrix: Matrix
    """In FP32."""
    notes: list[str]
    """Whatever was skipped or changed."""
    stored: Values
    """The matrix before it was rounded."""
    is_text: bool = False
    """Whether the file is text, whose values have no dtype of their own."""


def read_matrix(path: str | os.PathLike[str]) -> tuple[Matrix, list[str]]:
    """Return a file's matrix in FP32, and the notes."""
    return read_contents(path, {})[:2]


def read_contents(path: str | os.PathLike[str], defaults: Mapping[str, str]) -> Contents:
    """Read a file, or raise ValueError naming the file, the place and the cause.

    `path` may go on as FILE:NAME, FILE:DTYPE or FILE:DTYPE:RxC[:LAYOUT], and then with options such
    as :header=yes, which override `defaults`.
    """
    name, selector = split_argument(os.fspath(path))
    with open(name, "rb") as file:
        try:
            selector, options = split_options(selector)
            is_raw = raw.has_shape(selector)
            # With a second buffer, peek() waits for a full block, however slow a pipe is.
            stream: Stream = file if file.seekable() else io.BufferedReader(file)
            # Raw values may start as gzip does, so there the name decides.
            may_be_gzipped = not is_raw or name.lower().endswith(".gz")
            gzipped = may_be_gzipped and stream.peek().startswith(b"\x1f\x8b")
            stream = io.BufferedReader(gzip.GzipFile(fileobj=stream)) if gzipped else stream
            source = Source(name, selector, stream, [], {**defaults, **options}, gzipped)
            read = raw.read_raw if is_raw else _find_reader(source)
            stored = read(source)
            matrix = to_fp32(stored, source.notes)
            fits = np.can_cast(stored.dtype, np.float32)
            if not (fits or read is _read_text or np.array_equal(matrix, stored, equal_nan=True)):
                source.notes.append(f"rounded {stored.dtype.name} to FP32")
        except _ARCHIVE_ERRORS as error:
            raise ValueError(f"{name}: the archive is truncated or unreadable ({error})") from error
        except (ValueError, OSError) as error:
            raise ValueError(f"{name}: {error}") from error
        except MemoryError:
            raise ValueError(f"{name}: out of memory while reading it") from None
    notes = [f"{path}: {note}" for note in source.notes]
    return Contents(matrix, notes, stored, read is _read_text)


def _find_reader(source: Source) -> Callable[[Source], Values]:
    start, suffix = source.stream.peek(), format_suffix(source.path)
    if not start:
        raise ValueError("the file is empty")
    for signature, read in _BINARY_FORMATS.items():
        if re.match(signature, start, re.DOTALL):
            return read
    if suffix == ".mat" and re.match(_MATLAB_4, start):
        return read_matlab
    for signature, description in _UNSUPPORTED_FORMATS.items():
        if re.match(signature, start, re.DOTALL):
            raise ValueError(f"this is {description}")
    if suffix in (".npy", ".npz", ".safetensors"):
        raise ValueError(f"the file does not start as a {suffix} file does")
    if suffix in raw.SUFFIXES:  # never text, since b"8888" is also four ones in FP8
        return raw.read_raw
    return _read_text


def _read_text(source: Source) -> Values:
    start, suffix = source.stream.peek(), format_suffix(source.path)
    try:
        rest = numbered_lines(source)
        top = list(islice(rest, _LINES_ABOVE_BANNER))
        head = "".join(text[:_BANNER_WIDTH].rstrip() + "\n" for _, text in top)
        found = (read for signature, read in _TEXT_FORMATS.items() if re.search(signature, head))
        read = next(found, _READER_OF_SUFFIX.get(suffix, read_table))
        if source.selector is not None and read is not read_octave:
            raise ValueError(f"the file holds one matrix; leave out {quote(':' + source.selector)}")
        return read(chain(top, rest), source)
    except ValueError as error:
        if suffix not in _READER_OF_SUFFIX and re.search(rb"[^\t-\r -~]", start):
            raise ValueError(f"{error}; if it is not text: {raw.usage(source.path)}") from error
        raise
