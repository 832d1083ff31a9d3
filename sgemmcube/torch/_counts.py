"""The counts of a run, from its own process and from its workers.

A worker may be killed, or end by `os._exit`, and so cannot be left to report at its end. After each
operator it appends that site's counts to a file of its own. The last record of a site is the one
that holds.
"""

import os
import pickle
import shutil
import tempfile
import uuid
import weakref
from collections import defaultdict
from contextlib import suppress
from pathlib import Path
from typing import Any

from sgemmcube._tally import Counters, Site
from sgemmcube._tally.counters import COUNTING

_SPARE_RECORDS = 1000
"""How many outdated records a file may hold, before it is written anew."""

Records = dict[Any, Counters | None]
"""Each `Site` with its counts; and with None, the name of each unseen thread or process."""


class RunCounts:
    """Workers write to `folder`, which `sgemmcube run` also tells each new interpreter of.

    By default one is made at the first fork, and removed with this object.
    """

    def __init__(self, folder: Path | None = None, is_worker: bool = False) -> None:
        self._folder, self._own = folder, Counters()
        self.follows_new_interpreters = folder is not None
        self._unseen: dict[str, None] = {}
        self._start_file(is_worker)

    def at(self, site: Site) -> Counters:
        """Return the counters for an operator at `site`. Call `save` when it has run."""
        return self._by_site[site] if self._is_worker else self._own

    def save(self, site: Site) -> None:
        """In a worker, write the counts of `site` to its file."""
        if self._is_worker:
            self._write({site: self._by_site[site]})

    def add_unseen(self, name: str) -> None:
        """Record a thread or process whose products, if it has any, run natively and uncounted."""
        self._unseen[name] = None
        if self._is_worker:
            self._write({name: None})

    def save_before_exec(self) -> None:
        """Leave this process's counts for the program that is about to take its place."""
        if not self._is_worker:
            self._write({Site(""): self._own, **self._unseen})

    def prepare_for_fork(self) -> None:
        """Make the folder, unless there is one."""
        with COUNTING:
            if self._folder is None:
                self._folder = Path(tempfile.mkdtemp(prefix="sgemmcube-"))
                weakref.finalize(self, _remove, self._folder, os.getpid())

    def become_worker(self) -> None:
        """Count from zero in a forked process, whose parent keeps the counts so far."""
        self._start_file(is_worker=True)

    def merged(self) -> tuple[Counters, list[str]]:
        """Return the counts of all the processes, and the names of what was not seen."""
        if self._folder is None:
            return self._own, list(self._unseen)
        total, unseen = Counters(), self._unseen.copy()
        total.merge(self._own)
        for path in sorted(self._folder.glob("*.counts")):
            if self._is_worker or path.stem != self._name:  # which is there if an `exec` failed
                for key, counters in _read(path).items():
                    if counters:
                        total.merge(counters)
                    else:
                        unseen[str(key)] = None
        return total, list(unseen)

    def take_unannounced(self) -> list[str]:
        """Name the operators that ran natively: in this process, only since this was last asked."""
        names = self.merged()[0].take_unannounced()
        self._own.take_unannounced()
        return names

    def _start_file(self, is_worker: bool) -> None:
        self._is_worker, self._name, self._records = is_worker, uuid.uuid4().hex, 0
        self._by_site: defaultdict[Site, Counters] = defaultdict(Counters)

    def _write(self, records: Records) -> None:
        """The file is opened each time, since a program may close descriptors that are not its."""
        path = f"{self._folder}/{self._name}.counts"
        # Once the report is out, the folder is gone.
        with COUNTING, suppress(FileNotFoundError):
            self._records += 1
            if self._records <= _SPARE_RECORDS + len(self._by_site) or not self._is_worker:
                with open(path, "ab") as file:
                    pickle.dump(records, file)
                return
            with open(f"{path}.new", "wb") as file:
                pickle.dump({**self._by_site, **self._unseen}, file)
            os.replace(file.name, path)
            self._records = 0


def _read(path: Path) -> Records:
    """The last record may be cut short, if its worker is still running or was killed."""
    records: Records = {}
    with path.open("rb") as file, suppress(EOFError, pickle.UnpicklingError):
        while True:
            records |= pickle.load(file)
    return records


def _remove(folder: Path, owner: int) -> None:
    if os.getpid() == owner:
        shutil.rmtree(folder, ignore_errors=True)
