"""The tags of a MATLAB file, checked before SciPy trusts them. No value is read here.

On a wrong type or length, SciPy may crash or never return. And it tells what a struct holds only
by loading it all. So the tags are followed first, in the order in which SciPy will meet them.
"""

import itertools
import math
import os
import struct
import zlib
from collections.abc import Iterator
from typing import IO, NamedTuple

_CLASSES = (
    *(None, "cell", "struct", "object", "char", "sparse", "double", "single"),
    *(f"{sign}int{bits}" for bits in (8, 16, 32, 64) for sign in ("", "u")),
    *("function", "opaque"),
)
_VALUE_TYPES, _ARRAY_TYPE, _COMPRESSED_TYPE = (*range(1, 8), 9, 12, 13, 16, 17, 18), 14, 15
_LOGICAL, _COMPLEX = 0x200, 0x800
_HEADER_BYTES = 128
_CHUNK_BYTES = 2**16
_MAX_EMPTY_STRUCTS = 2**20  # they take no bytes in the file, so its size does not bound them
_MAX_NAME_BYTES = 2**24  # of all the fields of a struct
_MAX_AXES = 64  # NumPy's limit
MAX_ARRAYS = 2**18
_VERSION_4_WIDTHS = (8, 4, 4, 2, 2, 1)


class Array(NamedTuple):
    """What the tags say of a variable, or of a part of one."""

    path: tuple[str, ...]
    """The variable, and the fields that lead here. Empty inside a cell or an array of structs."""
    kind: str
    shape: tuple[int, ...]

    @property
    def name(self) -> str:
        """The dotted path, such as Problem.A."""
        return ".".join(self.path)


def variables(file: IO[bytes]) -> Iterator[tuple[Array, Iterator[Array | int]]]:
    """Yield each variable of version 5 to 7, and an iterator that walks through its contents.

    That iterator gives each array inside, and the size in bytes of each piece that SciPy would
    load. It shares the file's position, so it is valid only until the next variable is yielded.
    """
    end, start = file.seek(0, os.SEEK_END), _HEADER_BYTES
    file.seek(_HEADER_BYTES - 2)
    order = "<" if _read(file, 2) == b"IM" else ">"
    counter = itertools.count(1)
    while start < end:
        file.seek(start)
        kind, size = struct.unpack(f"{order}2I", _read(file, 8))
        if kind == _COMPRESSED_TYPE:
            chunks = _decompressed(_chunks(file, start + 8, size))
        else:
            chunks = _chunks(file, start, 8 + size)
        walk = _Elements(chunks, order, counter).walk(None)
        if not isinstance(variable := next(walk, None), Array):
            raise ValueError("a variable has no header")
        yield variable, walk
        start += 8 + size


def check_version_4(file: IO[bytes]) -> None:
    """Refuse sizes that lead out of the file, or backwards, where SciPy would loop for ever."""
    end, start = file.seek(0, os.SEEK_END), file.seek(0)
    order = "<" if int.from_bytes(file.read(4), "little") <= 5000 else ">"
    counter = itertools.count(1)
    while start < end:
        _count_array(counter)
        file.seek(start)
        code, rows, columns, imaginary, name = struct.unpack(f"{order}5I", _read(file, 20))
        parts = 2 if imaginary == 1 and code % 10 != 2 else 1  # a sparse one has a further column
        start += 20 + name + parts * rows * columns * _VERSION_4_WIDTHS[code // 10 % 10]
    if start > end:
        raise ValueError("a variable runs past the end")


class _Elements:
    """The tagged elements of one variable."""

    def __init__(self, chunks: Iterator[bytes], order: str, counter: Iterator[int]) -> None:
        self._counter = counter
        self._chunks, self._order, self._rest = chunks, order, memoryview(b"")

    def walk(self, path: tuple[str, ...] | None) -> Iterator[Array | int]:
        """Step over one array. A variable is given no `path`, since it has a name of its own."""
        _count_array(self._counter)
        tag, size = self._integers(self._take(8))
        if tag != _ARRAY_TYPE:
            raise ValueError(f"an array has the type {tag}")
        if not size:
            return
        flags = self._integers(self._take(16))[2]
        if not (kind := dict(enumerate(_CLASSES)).get(flags & 0xFF)):
            raise ValueError(f"an array has the class {flags & 0xFF}")
        shape = () if kind == "opaque" else self._integers(self._element())
        if len(shape) > _MAX_AXES:
            raise ValueError(f"an array has {len(shape)} axes")
        if max(shape, default=0) >= 2**31:
            raise ValueError("an array has a negative size")
        own_name, count = self._element().decode("latin-1"), math.prod(shape)
        path = (own_name,) if path is None else path
        yield Array(path, "logical" if flags & _LOGICAL and kind == "uint8" else kind, shape)

        for _ in range({"object": 1, "opaque": 2}.get(kind, 0)):  # the names of its class
            self._element()
        if kind in ("cell", "struct", "object", "function", "opaque"):
            yield 8 * count
            yield from self._members(path if (kind, count) == ("struct", 1) else (), kind, count)
        elif kind == "char":
            yield 4 * count
            yield from self._values()
        else:
            for _ in range((3 if kind == "sparse" else 1) + bool(flags & _COMPLEX)):
                yield from self._values()

    def _members(self, path: tuple[str, ...], kind: str, count: int) -> Iterator[Array | int]:
        fields = [""]
        if kind in ("struct", "object"):
            (width,), names = self._integers(self._element()), self._element().decode("latin-1")
            fields = [names[i * width :][:width].split("\0")[0] for i in range(len(names) // width)]
        if not fields and count > _MAX_EMPTY_STRUCTS:
            raise ValueError(f"an array of {count} structs has no field")
        for index in range(1 if kind == "function" else count * len(fields)):
            yield from self.walk((*path, fields[index]) if path else ())

    def _values(self) -> Iterator[int]:
        size, padding = self._tag()
        yield size
        self._take(size + padding, keep=False)

    def _element(self) -> bytes:
        size, padding = self._tag()
        if size > _MAX_NAME_BYTES:
            raise ValueError(f"a name or a shape takes {size} bytes")
        return self._take(size + padding)[:size]

    def _tag(self) -> tuple[int, int]:
        """Return the bytes of an element, and of its padding. A small one's tag is half as long."""
        small, tag = divmod(self._integers(self._take(4))[0], 2**16)
        if tag not in _VALUE_TYPES or small > 4:
            raise ValueError(f"an element has the type {small * 2**16 + tag}")
        size = small or self._integers(self._take(4))[0]
        return size, -size % (4 if small else 8)

    def _integers(self, data: bytes) -> tuple[int, ...]:
        return struct.unpack(f"{self._order}{len(data) // 4}I", data)

    def _take(self, size: int, *, keep: bool = True) -> bytes:
        parts = []
        while size:
            self._rest = self._rest or memoryview(next(self._chunks, b""))
            if not self._rest:
                raise ValueError("a variable ends too soon")
            part, self._rest = self._rest[:size], self._rest[size:]
            parts += [part] * keep
            size -= len(part)
        return b"".join(parts)


def _count_array(counter: Iterator[int]) -> None:
    if next(counter) > MAX_ARRAYS:
        raise ValueError(f"over {MAX_ARRAYS:,} arrays and cells; save the matrix alone")


def _read(file: IO[bytes], size: int) -> bytes:
    if len(data := file.read(size)) < size:
        raise ValueError("it ends within a header")
    return data


def _chunks(file: IO[bytes], start: int, size: int) -> Iterator[bytes]:
    file.seek(start)
    while chunk := file.read(min(size, _CHUNK_BYTES)):
        size -= len(chunk)
        yield chunk


def _decompressed(chunks: Iterator[bytes]) -> Iterator[bytes]:
    return filter(None, map(zlib.decompressobj().decompress, chunks))
