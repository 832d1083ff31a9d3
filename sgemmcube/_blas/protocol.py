"""The server's half of client/protocol.h. Nothing that a client sends is taken on trust."""

import fcntl
import mmap
import os
import struct
from enum import Enum
from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np

from .routines import ROUTINES, Call, Flags
from .sites import Caller
from .substitution import Matrix

VARIABLE_PREFIX = "SGEMMCUBE_BLAS_"

DONE, STOP = b"D", b"S"

# Linux's numbers, which the `fcntl` of conda-forge's Python lacks.
F_ADD_SEALS, F_GET_SEALS, F_SEAL_SHRINK = 1033, 1034, 2

HEADER = struct.Struct("=c9s6s4d9QQ")  # the event, routine, flags, scalars, placements and flops
SITE = struct.Struct("=2Q64s256s")  # the line, address, entry and function; then comes the path
LONGEST_PACKET = HEADER.size + SITE.size + 4096

_DTYPES: dict[str, np.dtype[np.inexact]] = {
    "s": np.dtype(np.float32),
    "d": np.dtype(np.float64),
    "c": np.dtype(np.complex64),
    "z": np.dtype(np.complex128),
}


class Event(Enum):
    """Why the client wrote. `enum event` in protocol.h explains each."""

    COMPUTE = b"C"
    NATIVE = b"N"
    SCALE = b"S"
    INVALID = b"I"
    BYPASSED = b"B"
    UNBLOCKED = b"U"
    FP64 = b"D"
    SMALL = b"M"
    IMPORTED = b"R"
    FOREIGN = b"F"
    USED_LAPACK = b"L"
    NO_LAPACK = b"W"


_CALLS = (Event.COMPUTE, Event.NATIVE, Event.SCALE)
_IN_REQUESTS = {x.value: x for x in (*_CALLS, Event.INVALID, Event.BYPASSED, Event.UNBLOCKED)}


class ProtocolError(ValueError):
    """A request that no sound client sends."""


class Request(NamedTuple):
    """One packet. Only a request to compute has a `call`."""

    event: Event
    routine: str
    caller: Caller
    call: Call | None
    flops: int


def map_memory(descriptor: int) -> mmap.mmap:
    """Map a client's memory file, which must be sealed: reading past a new end would kill us."""
    try:
        if not fcntl.fcntl(descriptor, F_GET_SEALS) & F_SEAL_SHRINK:
            raise ProtocolError("its memory is not sealed against shrinking")
        return mmap.mmap(descriptor, os.fstat(descriptor).st_size)
    except (OSError, ValueError) as error:
        raise ProtocolError(f"its memory cannot be used: {error}") from error


def path_of_descriptor(descriptor: int) -> str:
    """Return the path by which the program can reach a file that this process has open."""
    return f"/proc/{os.readlink('/proc/self')}/fd/{descriptor}"


def parse_request(packet: bytes, memory: mmap.mmap | None) -> Request:
    """Read a packet. The matrices of its call are views of `memory`."""
    if not HEADER.size + SITE.size <= len(packet) <= LONGEST_PACKET:
        raise ProtocolError("it has the wrong length")
    fields = HEADER.unpack_from(packet)
    event, routine, layout, flags, caller = _read_words(fields[:3], packet[HEADER.size :])
    if event not in _CALLS:
        return Request(event, routine, caller, None, fields[-1])
    if memory is None:
        raise ProtocolError("it came with no memory")
    dtype = _DTYPES[routine[0]]
    call = Call(
        ROUTINES[routine],
        flags,
        complex(fields[3], fields[4]),
        complex(fields[5], fields[6]),
        _view(memory, dtype, layout, *fields[7:10]),
        _view(memory, dtype, layout, *fields[10:13]),
        _view(memory, dtype, layout, *fields[13:16]),
    )
    if not (call.is_consistent() or event is Event.SCALE):
        raise ProtocolError(f"its flags and shapes do not make a call of {routine}")
    return Request(event, routine, caller, call, fields[-1])


@lru_cache(maxsize=256)  # a factorisation's requests differ only in their numbers
def _read_words(
    fields: tuple[bytes, ...], site: bytes
) -> tuple[Event, str, Literal["C", "F"], Flags, Caller]:
    """Return a request's event, routine, layout in NumPy's terms, flags and caller."""
    letter, name, letters = fields
    routine, (layout, *flags) = text_of(name), list(letters.decode("latin-1"))
    if not (event := _IN_REQUESTS.get(letter)):
        raise ProtocolError(f"its event {letter!r} is unknown")
    if event in _CALLS and routine not in ROUTINES:
        raise ProtocolError(f"its routine {routine!r} is unknown")
    if event in _CALLS and layout not in "RC":
        raise ProtocolError("its layout is unknown")
    return event, routine, "F" if layout == "C" else "C", Flags(*flags), read_site(site)


def read_site(stored: bytes) -> Caller:
    """Read a `struct site`, which may end with its path."""
    line, address, entry, function = SITE.unpack_from(stored)
    return Caller(text_of(stored[SITE.size :]), line, address, text_of(entry), text_of(function))


def _view(
    memory: mmap.mmap,
    dtype: np.dtype[np.inexact],
    order: Literal["C", "F"],
    offset: int,
    rows: int,
    columns: int,
) -> Matrix:
    size = dtype.itemsize
    if offset % size:
        raise ProtocolError("a matrix is misaligned")
    if offset + (rows * columns or rows + columns) * size > len(memory):
        raise ProtocolError(f"a {rows} x {columns} matrix lies beyond the {len(memory):,} bytes")
    return np.ndarray((rows, columns), dtype, memory, offset, None, order)


def text_of(field: bytes) -> str:
    """Read a C string."""
    return field.partition(b"\0")[0].decode(errors="surrogateescape")
