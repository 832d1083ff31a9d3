"""Zip archives: NumPy's .npz, and SciPy's sparse matrices in one."""

import io
import zipfile
from dataclasses import replace

from sgemmcube._files.binary.npy import Header, read_header, read_npy
from sgemmcube._files.binary.scales import note_scales
from sgemmcube._files.source import Source, as_value_error, format_shape
from sgemmcube._files.values.dtypes import find_dtype, is_dtype, require_memory_for
from sgemmcube._files.values.numbers import Matrix
from sgemmcube._files.values.sparse import densify

PYTORCH_FILE = (
    "a PyTorch file, a pickle, which could run code; to convert it, take your tensor from "
    "torch.load(FILE, weights_only=True), and call "
    "safetensors.torch.save_file({'a': tensor.contiguous()}, 'a.safetensors')"
)


def read_npz(source: Source) -> Matrix:
    """Read a sparse matrix, or the array that a selector of NAME, DTYPE or NAME:DTYPE picks."""
    with source.on_disk() as path, zipfile.ZipFile(path) as archive:
        headers = _read_headers(archive)
        if source.selector is None and {"format", "shape", "data"} <= headers.keys():
            return _read_sparse(path, headers, source.notes)

        name, dtype = source.selector, None
        if name is not None and name not in headers and is_dtype(name.rpartition(":")[2]):
            name, _, dtype = name.rpartition(":")
        arrays = {key: f"{h.dtype.name} {format_shape(h.shape)}" for key, h in headers.items()}
        name = replace(source, selector=name or None).choose(arrays)
        stored = find_dtype(dtype) if dtype else headers[name].dtype
        note_scales(name, stored, headers, source.notes)
        with io.BufferedReader(archive.open(f"{name}.npy")) as member:  # type: ignore[type-var]
            return read_npy(Source(f"{source.path}:{name}", dtype, member, source.notes, False))


def _read_headers(archive: zipfile.ZipFile) -> dict[str, Header]:
    members = archive.namelist()
    if any(member.endswith("/data.pkl") for member in members):
        raise ValueError(f"this is {PYTORCH_FILE}")
    if not all(member.endswith(".npy") for member in members):
        raise ValueError(
            "this is a zip archive, such as an Excel workbook, but no .npz; "
            "save the matrix as .npy, .mtx or .csv"
        )
    headers = {}
    for member in members:
        with archive.open(member) as stream:
            headers[member.removesuffix(".npy")] = read_header(stream)
    return headers


def _read_sparse(path: str, headers: dict[str, Header], notes: list[str]) -> Matrix:
    from scipy.sparse import load_npz

    for header in headers.values():
        require_memory_for(header.dtype, header.shape)
    with as_value_error("SciPy cannot read this as a sparse matrix"):
        sparse = load_npz(path)  # which allows no pickles
    return densify(sparse, notes)
