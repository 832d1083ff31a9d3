"""NumPy's .npy and .npz. Only a header and plain numbers are read, so nothing is unpickled."""

import io
import math
import tokenize
import zipfile

import numpy as np

from sgemmcube._files.numbers import Matrix, round_to_fp32
from sgemmcube._files.text import Stream, quote
from sgemmcube._host.memory import require_memory


def read_npy(stream: Stream, notes: list[str]) -> Matrix:
    """Read one array of real numbers, of any shape."""
    shape, fortran_order, dtype = _read_header(stream)
    if dtype.hasobject:
        raise ValueError("the array holds pickled Python objects, which are never loaded")
    if dtype.kind not in "biuf":
        raise ValueError(f"the array holds {dtype}, not real numbers")
    count = math.prod(shape)
    require_memory(count * (dtype.itemsize + 4), f"the header's shape {shape}")

    values = np.empty(count, dtype)
    found = stream.readinto(values.view(np.uint8).data)
    if found < values.nbytes:
        raise ValueError(
            f"truncated after {found // dtype.itemsize} of the {count} values of shape {shape}"
        )
    if stream.read(1):
        raise ValueError(f"more data follows the array of shape {shape}; save one array to a file")
    values = values.reshape(shape, order="F" if fortran_order else "C")
    matrix = round_to_fp32(values, notes)
    if not np.can_cast(dtype, np.float32) and not np.array_equal(matrix, values, equal_nan=True):
        notes.append(f"rounded {dtype.name} to FP32")
    return matrix


def read_npz(stream: Stream, notes: list[str]) -> Matrix:
    """Read the only array of an archive."""
    with zipfile.ZipFile(stream if stream.seekable() else io.BytesIO(stream.read())) as archive:
        members = archive.namelist()
        if not all(member.endswith(".npy") for member in members):
            raise ValueError(
                "this is a zip archive, such as an Excel workbook or a PyTorch file, but no .npz; "
                "save the matrix as .npy, .mtx or .csv"
            )
        names = [member.removesuffix(".npy") for member in members]
        if {"format", "shape", "data"} <= set(names):
            raise ValueError("this is a SciPy sparse matrix; save it with scipy.io.mmwrite")
        if len(names) != 1:
            raise ValueError(f"the archive holds {len(names)} arrays, not one: {quote(*names)}")
        with io.BufferedReader(archive.open(members[0])) as array:  # type: ignore[type-var]
            return read_npy(array, notes)


def _read_header(stream: Stream) -> tuple[tuple[int, ...], bool, np.dtype[np.generic]]:
    npy = np.lib.format
    try:
        major, _ = npy.read_magic(stream)
        if major not in (1, 2, 3):
            raise ValueError(f"unknown version {major}")
        # Version 3 differs from 2 only in the names of a record's fields.
        header = (npy.read_array_header_1_0 if major == 1 else npy.read_array_header_2_0)(stream)
        if any(length < 0 for length in header[0]):
            raise ValueError(f"shape {header[0]}")
    except (ValueError, TypeError, SyntaxError, tokenize.TokenError) as error:
        raise ValueError(f"the header is truncated or damaged ({error})") from error
    return header
