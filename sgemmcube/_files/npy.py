"""NumPy's .npy and .npz, and SciPy's sparse .npz. Nothing is ever unpickled."""

import io
import math
import zipfile
from dataclasses import replace
from types import SimpleNamespace
from typing import IO, NamedTuple

import numpy as np

from sgemmcube._files.dtypes import DType, densify, find_dtype, is_dtype, read_values
from sgemmcube._files.numbers import Matrix, Values
from sgemmcube._files.scales import require_no_scale
from sgemmcube._files.source import Source, as_value_error
from sgemmcube._host.memory import require_memory

# numpy.save records only the width of a dtype from ml_dtypes.
_LIKELY_DTYPES = {1: "float8_e4m3fn", 2: "bfloat16"}
# The exception is float8_e5m2, whose descriptor NumPy itself cannot read back.
_E5M2_DESCR, _BYTE_DESCR = b"'descr': '<f1'", b"'descr': '|V1'"
_MAX_HEADER_BYTES = 2**16
PYTORCH_FILE = (
    "a PyTorch file, a pickle, which could run code; to convert it, take your tensor from "
    "torch.load(FILE, weights_only=True), and call "
    "safetensors.torch.save_file({'a': tensor.contiguous()}, 'a.safetensors')"
)
MAX_DIRECTORY_BYTES = 2**22  # enough for 60,000 arrays


class NpyHeader(NamedTuple):
    """What a .npy file says of its array."""

    shape: tuple[int, ...]
    fortran_order: bool
    dtype: DType


def read_npy(source: Source) -> Values:
    """Read one array of real numbers, of any shape. A selector names the dtype of its bits."""
    shape, fortran_order, dtype = _read_header(source.stream)
    if source.selector is not None:
        dtype = _reinterpret(dtype, find_dtype(source.selector))
    elif _is_untyped(dtype) and (likely := _LIKELY_DTYPES.get(dtype.itemsize)):
        raise ValueError(
            f"the dtype was lost when the array was saved, and is likely {likely}; "
            f"if so, give it as {source.path}:{likely}"
        )
    values = read_values(source.stream, dtype, shape)
    if source.stream.read(1):
        raise ValueError(f"more data follows the array of shape {shape}; save one array to a file")
    return values.reshape(shape, order="F" if fortran_order else "C")


def write_npy(file: IO[bytes], matrix: Matrix) -> None:
    """Write an array, even to a pipe."""
    # NumPy would ask a real file for its position, which a pipe does not have.
    np.save(SimpleNamespace(write=file.write), matrix)


def _read_header(stream: IO[bytes]) -> NpyHeader:
    """Read the header, and leave the stream at the first value."""
    npy = np.lib.format
    with as_value_error("the header is truncated or damaged"):
        major, _ = npy.read_magic(stream)
        if major not in (1, 2, 3):
            raise ValueError(f"unknown version {major}")
        length = stream.read(2 if major == 1 else 4)
        text = stream.read(min(int.from_bytes(length, "little"), _MAX_HEADER_BYTES))
        # Version 3 differs from 2 only in the names of a record's fields.
        parse = npy.read_array_header_1_0 if major == 1 else npy.read_array_header_2_0
        header = NpyHeader(*parse(io.BytesIO(length + text.replace(_E5M2_DESCR, _BYTE_DESCR))))
        if any(size < 0 for size in header.shape):
            raise ValueError(f"shape {header.shape}")
    return header._replace(dtype=find_dtype("float8_e5m2")) if _E5M2_DESCR in text else header


def _is_untyped(dtype: DType) -> bool:
    return dtype.type is np.void and dtype.names is None


def _reinterpret(stored: DType, asked: DType) -> DType:
    """Return `asked`, if `stored` can hold its bits. PyTorch's users save BF16 as integers."""
    holds_bits = _is_untyped(stored) or (stored.kind in "iu" and stored.str[0] != ">")
    if stored != asked and not (holds_bits and stored.itemsize == asked.itemsize):
        raise ValueError(f"the array holds {stored}, which cannot be the bits of {asked.name}")
    return asked


def read_npz(source: Source) -> Values:
    """Read a sparse matrix, or the array that a selector of NAME, DTYPE or NAME:DTYPE picks."""
    with source.on_disk() as file, _open_archive(file) as archive:
        headers = _list_arrays(archive)
        if source.selector is None and {"format", "shape", "data"} <= headers.keys():
            return _read_sparse(file, headers, source.notes)

        name, dtype = source.selector, None
        if name is not None and name not in headers and is_dtype(name.rpartition(":")[2]):
            name, _, dtype = name.rpartition(":")
        arrays = {key: (header.dtype.name, header.shape) for key, header in headers.items()}
        name = replace(source, selector=name or None).choose(arrays)
        stored = find_dtype(dtype) if dtype else headers[name].dtype
        require_no_scale(source, name, stored, headers)
        with io.BufferedReader(archive.open(f"{name}.npy")) as member:  # type: ignore[type-var]
            return read_npy(Source(f"{source.path}:{name}", dtype, member, source.notes))


def _open_archive(file: IO[bytes]) -> zipfile.ZipFile:
    """Open a zip file. Its directory is the one thing that is read at once, whatever its size."""

    def read(size: int = -1) -> bytes:
        if size > MAX_DIRECTORY_BYTES:
            raise ValueError(f"its list of arrays is over {MAX_DIRECTORY_BYTES:,} bytes long")
        return file.read(size)

    bounded = SimpleNamespace(read=read, seek=file.seek, tell=file.tell, seekable=file.seekable)
    return zipfile.ZipFile(bounded)


def _list_arrays(archive: zipfile.ZipFile) -> dict[str, NpyHeader]:
    members = archive.namelist()
    if any(member.endswith("/data.pkl") for member in members):
        raise ValueError(f"this is {PYTORCH_FILE}")
    if not all(member.endswith(".npy") for member in members):
        raise ValueError(
            "this is a zip archive, such as an Excel workbook, but no .npz; "
            "save the matrix as .npy, .mtx or .csv"
        )
    # zipfile sets no bound on what a block of bzip2 or LZMA unpacks to.
    if {x.compress_type for x in archive.infolist()} - {zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED}:
        raise ValueError("the archive is not compressed as NumPy does it; unzip it")
    headers = {}
    for member in members:
        with archive.open(member) as stream:
            headers[member.removesuffix(".npy")] = _read_header(stream)
    return headers


def _read_sparse(file: IO[bytes], headers: dict[str, NpyHeader], notes: list[str]) -> Values:
    from scipy.sparse import load_npz

    size = sum(math.prod(header.shape) * header.dtype.itemsize for header in headers.values())
    require_memory(2 * size, "the sparse matrix")
    with as_value_error("SciPy cannot read this as a sparse matrix"):
        file.seek(0)
        sparse = load_npz(file)  # which allows no pickles
    return densify(sparse, notes)
