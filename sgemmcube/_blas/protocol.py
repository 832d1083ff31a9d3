"""The server's half of client/protocol.h. Nothing that a client sends is taken on trust."""

import fcntl
import mmap
import os
import struct
from enum import Enum
from typing import NamedTuple

import numpy as np

from .entrywise import Matrix
from .routines import ROUTINES, Call, Flags
from .sites import Caller

VARIABLE_PREFIX = "SGEMMCUBE_BLAS_"

DONE, STOP = b"D", b"S"

# Linux's numbers, which the `fcntl` of conda-forge's Python lacks.
F_ADD_SEALS, F_GET_SEALS, F_SEAL_SHRINK = 1033, 1034, 2

HEADER = struct.Struct("=c9s6s4d9QQ")  # the event, routine, flags, scalars, placements and flops
SITE = struct.Struct("=2Q64s256s")  # the line, address, entry and function; then comes the path
LONGEST_PACKET = HEADER.size + SITE.size + 4096

_DTYPES: dict[str, type[np.inexact]] = {
    "s": np.float32,
    "d": np.float64,
    "c": np.complex64,
    "z": np.complex128,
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
    letter, name, letters, *numbers, flops = HEADER.unpack_from(packet)
    routine, caller = text_of(name), read_site(packet[HEADER.size :])
    if not (event := _IN_REQUESTS.get(letter)):
        raise ProtocolError(f"its event {letter!r} is unknown")
    if event not in _CALLS:
        return Request(event, routine, caller, None, flops)
    if routine not in ROUTINES:
        raise ProtocolError(f"its routine {routine!r} is unknown")

    layout, *flags = letters.decode("latin-1")
    alpha, beta = complex(*numbers[:2]), complex(*numbers[2:4])
    dtype = np.dtype(_DTYPES[routine[0]])
    a, b, c = (_view(memory, dtype, layout, *numbers[i : i + 3]) for i in (4, 7, 10))
    call = Call(ROUTINES[routine], Flags(*flags), alpha, beta, a, b, c)
    if event is not Event.SCALE and not call.is_consistent():
        raise ProtocolError(f"its flags and shapes do not make a call of {routine}")
    return Request(event, routine, caller, call, flops)


def read_site(stored: bytes) -> Caller:
    """Read a `struct site`, which may end with its path."""
    line, address, entry, function = SITE.unpack_from(stored)
    return Caller(text_of(stored[SITE.size :]), line, address, text_of(entry), text_of(function))


def _view(
    memory: mmap.mmap | None,
    dtype: np.dtype[np.inexact],
    layout: str,
    offset: int,
    rows: int,
    columns: int,
) -> Matrix:
    if memory is None:
        raise ProtocolError("it came with no memory")
    if layout not in "RC" or offset % dtype.itemsize:
        raise ProtocolError("a matrix has an unknown layout, or is misaligned")
    if offset + max(rows * columns, rows, columns) * dtype.itemsize > len(memory):
        raise ProtocolError(f"a {rows} x {columns} matrix lies beyond the {len(memory):,} bytes")
    return np.ndarray((rows, columns), dtype, memory, offset, order="F" if layout == "C" else "C")


def text_of(field: bytes) -> str:
    """Read a C string."""
    return field.partition(b"\0")[0].decode(errors="surrogateescape")
