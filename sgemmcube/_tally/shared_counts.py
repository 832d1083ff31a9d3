"""The counts of a run, gathered from all its processes through one file.

A worker may be killed, or end by `os._exit`, and so cannot be left to report at its end. Instead
it has a record in the file for each site, which it overwrites after each operator. A record is a
pickle, padded to whole pages, since a signal cannot cut short the write of one page.
"""

import fcntl
import io
import os
import pickle
import tempfile
import uuid
import warnings
import weakref
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress

from .counters import COUNTING, Counters, Site

_PAGE = 4096  # as in `cli/startup/sitecustomize.py`, which may write a name

_CLOSED = "this process has closed sgemmcube's file, so the report lacks some emulated products"

Record = tuple[object, Counters | None]
"""A worker and a site, with their counts; or the name of something unseen, with None."""


class SharedCounts:
    """With a `path`, this process is a worker of `sgemmcube run`, which has made that file.

    Otherwise it counts in memory. Its forks are workers, and inherit a file that has no name, so
    that nothing is left behind however they all end.
    """

    def __init__(self, path: str | None = None) -> None:
        self.path, self._own = path, Counters()
        self._descriptor: int | None = None
        self._unseen: dict[str, None] = {}
        self._is_worker = False
        if path:
            self.become_worker()

    def prepare_for_fork(self) -> None:
        """Make the file, unless there is one."""
        with COUNTING:
            if self.path is None and self._descriptor is None:
                self._descriptor, name = tempfile.mkstemp(prefix="sgemmcube-")
                os.unlink(name)
                self._identity = os.fstat(self._descriptor)
                weakref.finalize(self, _close, self._descriptor, self._identity)

    def become_worker(self) -> None:
        """Count from zero. A fork's parent keeps the counts so far."""
        self._is_worker, self._worker = True, uuid.uuid4().int
        self._by_site: defaultdict[Site, Counters] = defaultdict(Counters)
        self._offsets: dict[tuple[object, int], int] = {}

    def at(self, site: Site) -> Counters:
        """Return the counters for an operator at `site`. Call `save` when it has run."""
        return self._by_site[site] if self._is_worker else self._own

    def save(self, site: Site) -> None:
        """In a worker, write the counts of `site` to the file."""
        if self._is_worker:
            self._write(((self._worker, *site), self._by_site[site]))

    def add_unseen(self, name: str) -> None:
        """Record a thread or process whose products, if it has any, run natively and uncounted."""
        self._unseen[name] = None
        if self._is_worker:
            self._write((name, None))

    def merged(self) -> tuple[Counters, tuple[str, ...]]:
        """Return the counts of all the processes, and the names of what was not seen."""
        if self.path is None and self._descriptor is None:
            return self._own, tuple(self._unseen)
        total, unseen = Counters(), self._unseen.copy()
        total.merge(self._own)
        for key, counters in dict(self._read()).items():  # of two records, the later one holds
            if counters:
                total.merge(counters)
            else:
                unseen[str(key)] = None
        return total, tuple(unseen)

    def _write(self, record: Record) -> None:
        """A record that has outgrown its pages gets new ones."""
        with COUNTING, suppress(FileNotFoundError):  # once the report is out, the file is gone
            data = pickle.dumps(record)
            place = record[0], _whole_pages(len(data))
            descriptor = self._open_and_lock()
            try:
                if place not in self._offsets:
                    self._offsets[place] = os.fstat(descriptor).st_size
                    data = data.ljust(place[1])
                os.pwrite(descriptor, data, self._offsets[place])
            finally:
                os.close(descriptor)

    def _read(self) -> Iterator[Record]:
        data = b""
        with COUNTING, suppress(FileNotFoundError), open(self._open_and_lock(), "rb") as file:
            file.seek(0)
            data = file.read()
        records = io.BytesIO(data)
        while records.tell() < len(data):
            start = records.tell()
            with suppress(EOFError, pickle.UnpicklingError):  # as on a full disk
                yield pickle.load(records)
            records.seek(max(start + _PAGE, _whole_pages(records.tell())))

    def _open_and_lock(self) -> int:
        """Return a new descriptor. A program may close ours, and give its number to another."""
        if self.path:
            descriptor = os.open(self.path, os.O_RDWR)
        elif self._descriptor is not None and _is_open(self._descriptor, self._identity):
            descriptor = os.dup(self._descriptor)
        else:
            warnings.warn(_CLOSED, RuntimeWarning, stacklevel=1)
            raise FileNotFoundError
        fcntl.lockf(descriptor, fcntl.LOCK_EX)  # until it is closed
        return descriptor


def _whole_pages(size: int) -> int:
    return -(-size // _PAGE) * _PAGE


def _is_open(descriptor: int, identity: os.stat_result) -> bool:
    with suppress(OSError):
        return os.path.samestat(os.fstat(descriptor), identity)
    return False


def _close(descriptor: int, identity: os.stat_result) -> None:
    if _is_open(descriptor, identity):
        os.close(descriptor)
