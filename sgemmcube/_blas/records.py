"""The table in which the program's processes count their native calls: `struct record`."""

import ctypes
import fcntl
import os
import resource
import secrets
import struct
from typing import NamedTuple

from .protocol import F_ADD_SEALS, F_SEAL_SHRINK, SITE, Event, read_site, text_of
from .sites import Caller

_STRIPES, _STRIPE = 16, struct.Struct("=2Q48x")
_LABEL = struct.Struct("=c63s")
_LABEL_AT = _STRIPES * _STRIPE.size
_SITE_AT = _LABEL_AT + _LABEL.size
_PATH_MAX, _CACHE_LINE = 4096, 64
RECORD_SIZE = -(-(_SITE_AT + SITE.size + _PATH_MAX) // _CACHE_LINE) * _CACHE_LINE

_MOST_RECORDS = 4000  # pages that are never touched take no memory
_CLOSE_ON_EXEC, _ALLOW_SEALING = 1, 2
_EVENTS = {event.value: event for event in Event}


class Record(NamedTuple):
    """Calls of the routine `name` from one place; or a note, which has no calls."""

    event: Event | None
    """None for the calls that found the table full."""
    name: str
    caller: Caller
    calls: int
    flops: int


class RecordTable:
    """A memory file, whose random name also tells a process that it is on this machine."""

    def __init__(self) -> None:
        self.token = secrets.token_hex(16)
        self.descriptor = sealed_memory(f"sgemmcube-{self.token}", _table_size())

    def close(self) -> None:
        """Give up the file. Processes that have mapped it can go on counting."""
        os.close(self.descriptor)

    def read(self) -> list[Record]:
        """Return the records so far."""
        records = []
        for offset in range(0, os.fstat(self.descriptor).st_size - RECORD_SIZE + 1, RECORD_SIZE):
            stored = os.pread(self.descriptor, RECORD_SIZE, offset)
            letter, name = _LABEL.unpack_from(stored, _LABEL_AT)
            if offset and letter == b"\0":
                break
            calls, flops = map(sum, zip(*_STRIPE.iter_unpack(stored[:_LABEL_AT]), strict=True))
            if letter in _EVENTS or calls:
                caller = read_site(stored[_SITE_AT:])
                records.append(Record(_EVENTS.get(letter), text_of(name), caller, calls, flops))
        return records


def sealed_memory(name: str, size: int) -> int:
    """Return a memory file that cannot shrink. conda-forge's Python has no `os.memfd_create`."""
    libc = ctypes.CDLL(None, use_errno=True)
    descriptor: int = libc.memfd_create(name.encode(), _CLOSE_ON_EXEC | _ALLOW_SEALING)
    if descriptor < 0:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
    os.ftruncate(descriptor, size)
    fcntl.fcntl(descriptor, F_ADD_SEALS, F_SEAL_SHRINK)
    return descriptor


def _table_size() -> int:
    """A memory file counts against ulimit -f."""
    limit, _ = resource.getrlimit(resource.RLIMIT_FSIZE)
    if 0 <= limit < RECORD_SIZE:
        raise ValueError(
            "blas shares memory with the program, which counts as a file, and ulimit -f allows "
            f"only {limit} bytes; raise that limit"
        )
    return RECORD_SIZE * (_MOST_RECORDS if limit < 0 else min(_MOST_RECORDS, limit // RECORD_SIZE))
