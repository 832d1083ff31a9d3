"""The arrays of a MATLAB file of version 4, or 5 to 7, as "MAT-File Format" lays them out.

SciPy's reader is not used. On a wrong type or length it may crash or never return, and it tells
what a struct holds only by loading it all. Here, all but the chosen array is stepped over.
"""

import math
import os
import struct
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sgemmcube._files.dtypes import read_values
from sgemmcube._files.numbers import Values
from sgemmcube._files.source import Stream

_CLASSES = (
    *("cell", "struct", "object", "char", "sparse", "double", "single"),
    *(f"{sign}int{bits}" for bits in (8, 16, 32, 64) for sign in ("", "u")),
    *("function", "opaque"),
)
_DTYPE_OF_TAG = dict(zip((1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16), "bBhHiIfdqQB", strict=True))
_ARRAY_TAG, _COMPRESSED_TAG = 14, 15
_LOGICAL, _COMPLEX = 0x200, 0x800
_HEADER_BYTES, _CHUNK_BYTES = 128, 2**16
_MAX_ELEMENT_BYTES = 2**24  # unless the array's shape calls for more
_MAX_AXES, _MAX_NAME_LENGTH = 64, 2**10


class Array(NamedTuple):
    """A variable, or a field of a struct under a name such as Problem.A."""

    name: str
    kind: str
    shape: tuple[int, ...]
    is_complex: bool
    load: Callable[[], Any]
    """Return the real part, full or sparse. Valid only until the next array is yielded."""


def find_arrays(file: Stream) -> Iterator[Array]:
    """Yield each variable, and each field that structs of one element lead to."""
    end, _ = file.seek(0, os.SEEK_END), file.seek(0)
    header = file.read(_HEADER_BYTES)
    if 0 in header[:4]:
        yield from _version_4(file, "<" if header[2:4] == b"\0\0" else ">", end)
        return
    order, start = {b"IM": "<", b"MI": ">"}[header[-2:]], _HEADER_BYTES
    while start < end:
        file.seek(start)
        tag, size = struct.unpack(f"{order}2I", file.read(8))
        chunks = _chunks(file, start, 8 + size)
        if tag == _COMPRESSED_TAG:
            chunks = map(zlib.decompressobj().decompress, _chunks(file, start + 8, size))
        start = _within(end, start + 8 + size)
        yield from _Elements(filter(None, chunks), order).arrays()


def _within(end: int, position: int) -> int:
    if position > end:
        raise ValueError("a variable runs past the end")
    return position


def _chunks(file: Stream, start: int, size: int) -> Iterator[bytes]:
    file.seek(start)
    for done in range(0, size, _CHUNK_BYTES):
        yield file.read(min(size - done, _CHUNK_BYTES))


class _Elements:
    """The tagged elements of one variable of version 5 to 7, which can be read only in order."""

    def __init__(self, chunks: Iterator[bytes], order: str) -> None:
        self._chunks, self._order = chunks, order
        self._rest, self._position = memoryview(b""), 0

    def arrays(self, field: str | None = None) -> Iterator[Array]:
        """Yield the next array and its fields. A variable has its own name, but a field has not."""
        tag, size = self._integers(8)
        end = self._position + size
        if tag != _ARRAY_TAG:
            raise ValueError(f"an array has the type {tag}")
        if not size:
            yield Array(field or "", "double", (0, 0), False, partial(np.empty, (0, 0)))
            return
        flags = self._integers(16)[2]
        kind = dict(enumerate(_CLASSES, 1))[flags & 0xFF]
        sizes = np.empty(0) if kind == "opaque" else self._element()
        own_name = self._element().tobytes().decode("latin-1")
        name, shape = field or own_name, tuple(map(int, sizes[: _MAX_AXES + 1]))
        if len(shape) > _MAX_AXES or min(shape, default=0) < 0 or len(name) > _MAX_NAME_LENGTH:
            raise ValueError("an array has a negative size, too many axes or too long a name")
        load = partial(self._load, kind == "sparse", bool(flags & _LOGICAL), shape)
        kind = "logical" if flags & _LOGICAL and kind == "uint8" else kind
        yield Array(name, kind, shape, bool(flags & _COMPLEX), load)

        if kind == "struct" and math.prod(shape) == 1:
            width = int(self._element().item())
            for member in self._element().view(f"S{width}"):
                yield from self.arrays(name + "." + member.partition(b"\0")[0].decode("latin-1"))
        if field:
            self._take(end - self._position, keep=False)

    def _load(self, is_sparse: bool, is_logical: bool, shape: tuple[int, ...]) -> Any:  # noqa: ANN401
        element = partial(self._element, max(8 * math.prod(shape), _MAX_ELEMENT_BYTES))
        if is_sparse:
            from scipy.sparse import csc_array

            rows, starts = _indices(element()), _indices(element())
            rows = rows[: starts[-1]]
            # MATLAB tags a logical one's bytes as doubles, so those are not read.
            values = np.ones(len(rows)) if is_logical else element()[: len(rows)]
            array = csc_array((values.astype(np.float64), rows, starts), shape)
        else:
            array = element().reshape(shape, order="F")
        for _ in self._chunks:  # zlib checks its sum at the end
            pass
        return array

    def _element(self, most: int = _MAX_ELEMENT_BYTES) -> Values:
        """Read a vector. The tag of one of up to four bytes is half as long, and holds the size."""
        small, tag = divmod(self._integers(4)[0], 2**16)
        size = small or self._integers(4)[0]
        if tag not in _DTYPE_OF_TAG or small > 4 or size > most:
            raise ValueError(f"an element has the type {tag}, and {size} bytes")
        data = self._take(size + -size % (4 if small else 8))
        return np.frombuffer(data, np.uint8, size).view(self._order + _DTYPE_OF_TAG[tag])

    def _integers(self, size: int) -> tuple[int, ...]:
        return struct.unpack(f"{self._order}{size // 4}I", self._take(size))

    def _take(self, size: int, *, keep: bool = True) -> bytearray:
        data, self._position = bytearray(), self._position + size
        while size:
            self._rest = self._rest or memoryview(next(self._chunks, b""))
            if size < 0 or not self._rest:
                raise ValueError("an array ends too soon")
            part, self._rest = self._rest[:size], self._rest[size:]
            size -= len(part)
            if keep:
                data += part
        return data


def _version_4(file: Stream, order: str, end: int) -> Iterator[Array]:
    """Each variable is five integers, a name and the values. The first's digits give the types."""
    start = 0
    while start < end:
        file.seek(start)
        code, m, n, imaginary, length = struct.unpack(f"{order}5I", file.read(20))
        if code // 100 not in (0, 10):
            raise ValueError("the numbers are not IEEE's")
        dtype = np.dtype(order + "dfihHB"[code // 10 % 10])
        kind = (dtype.name, "char", "sparse")[code % 10]
        parts = 2 if imaginary and kind != "sparse" else 1
        start = _within(end, start + 20 + length + parts * m * n * dtype.itemsize)
        name = file.read(length).rstrip(b"\0").decode("latin-1")
        values = read_values(file, dtype, (m, n)).reshape(n, m)
        if kind == "sparse":  # rows of (i, j, real part, any imaginary part), and last the shape
            shape = tuple(_indices(values[:2, -1]).tolist())
            yield Array(name, kind, shape, n > 3, partial(_from_triplets, values[:3, :-1], shape))
        else:
            yield Array(name, kind, (m, n), parts > 1, values.transpose)


def _indices(values: Values) -> NDArray[np.int64]:
    """Refuse what a cast would change. `densify` checks that the indices fit the matrix."""
    with np.errstate(invalid="ignore"):
        indices = values.astype(np.int64)
    if (indices != values).any():
        raise ValueError("an index of a sparse matrix is not a whole number, or is too large")
    return indices


def _from_triplets(triplets: Values, shape: tuple[int, ...]) -> Any:  # noqa: ANN401
    from scipy.sparse import coo_array

    return coo_array((triplets[2].astype(np.float64), _indices(triplets[:2]) - 1), shape)
