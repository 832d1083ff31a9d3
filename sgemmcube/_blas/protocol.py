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

SOCKET_VARIABLE = "SGEMMCUBE_BLAS_SOCKET"
LAPACK_VARIABLE = "SGEMMCUBE_BLAS_LAPACK"

DONE, STOP = b"D", b"S"

# The event, routine, flags, scalars and placements; then the site's line, address and entry.
HEADER = struct.Struct("=c9s6s4f9Q2Q64s")
LONGEST_PACKET = HEADER.size + 4096


class Event(Enum):
    """Why the client wrote. `enum event` in protocol.h explains each."""

    COMPUTE = b"C"
    INVALID = b"I"
    BYPASSED = b"B"
    UNBLOCKED = b"U"


class ProtocolError(ValueError):
    """A request that no sound client sends."""


class Request(NamedTuple):
    """One packet. Only a request to compute has a `call`."""

    event: Event
    routine: str
    caller: Caller
    call: Call | None


def map_memory(descriptor: int) -> mmap.mmap:
    """Map a client's memory file, which must be sealed: reading past a new end would kill us."""
    try:
        if not fcntl.fcntl(descriptor, fcntl.F_GET_SEALS) & fcntl.F_SEAL_SHRINK:
            raise ProtocolError("its memory is not sealed against shrinking")
        return mmap.mmap(descriptor, os.fstat(descriptor).st_size)
    except (OSError, ValueError) as error:
        raise ProtocolError(f"its memory cannot be used: {error}") from error


def parse_request(packet: bytes, memory: mmap.mmap | None) -> Request:
    """Read a packet. The matrices of its call are views of `memory`."""
    if not HEADER.size <= len(packet) <= LONGEST_PACKET:
        raise ProtocolError("it has the wrong length")
    letter, name, letters, *numbers, line, address, entry = HEADER.unpack_from(packet)
    routine = _text(name)
    caller = Caller(_text(packet[HEADER.size :]), line, address, _text(entry))
    try:
        event = Event(letter)
    except ValueError:
        raise ProtocolError(f"its event {letter!r} is unknown") from None
    if event is not Event.COMPUTE:
        return Request(event, routine, caller, None)
    if routine not in ROUTINES:
        raise ProtocolError(f"its routine {routine!r} is unknown")

    layout, *flags = letters.decode("latin-1")
    alpha, beta = complex(*numbers[:2]), complex(*numbers[2:4])
    dtype = np.dtype(np.complex64 if routine.startswith("c") else np.float32)
    a, b, c = (_view(memory, dtype, layout, *numbers[i : i + 3]) for i in (4, 7, 10))
    call = Call(ROUTINES[routine], Flags(*flags), alpha, beta, a, b, c)
    if not call.is_consistent():
        raise ProtocolError(f"its flags and shapes do not make a call of {routine}")
    return Request(event, routine, caller, call)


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


def _text(field: bytes) -> str:
    return field.partition(b"\0")[0].decode(errors="surrogateescape")
