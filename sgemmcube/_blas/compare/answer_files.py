"""The files of --answer. Every run finds them as the user left them, and so does the user."""

import os
import shutil
import stat
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import BinaryIO

from .answers import Answer, read_file


class AnswerFile:
    """FILE, or FILE:SELECTOR as the commands that read matrices take it."""

    def __init__(self, argument: str) -> None:
        folder, name = os.path.split(argument)
        if not os.path.lexists(argument):
            name = name.partition(":")[0]
        self.name, self._selector = argument, os.path.basename(argument).removeprefix(name)
        self.path = Path(os.path.realpath(os.path.join(folder, name)))
        self._existed = self.path.exists()
        if self._existed and not self.path.is_file():
            raise ValueError(f"--answer {argument}: this is not a regular file")
        self._backup = Path(f"{self.path}.before-sgemmcube")
        if os.path.lexists(self._backup):
            raise ValueError(
                f"{self._backup} holds the file that another comparison set aside; if that one "
                f"has ended, rename it to {self.path.name}, or remove it"
            )

    @contextmanager
    def set_aside(self) -> Iterator[None]:
        """Give one run a copy, which it may read before it writes. The original stays on disk."""
        with ExitStack() as stack:
            stack.callback(self.put_back)
            if self._existed:
                original = stack.enter_context(self.path.open("rb"))
                self.path.rename(self._backup)
                stack.callback(self._renew_backup, original)
                shutil.copy2(self._backup, self.path)
            yield

    def put_back(self) -> None:
        """Undo a run, unless that is done already."""
        if self._backup.exists():
            self._backup.replace(self.path)
        elif not self._existed and self.path.is_file():
            self.path.unlink()

    def version(self) -> tuple[int, ...] | None:
        """Return a value that changes whenever the file is written."""
        if not self.path.is_file():
            return None
        status = self.path.stat()
        return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns

    def read(self, version_before: tuple[int, ...] | None) -> Answer:
        """Return what the run has written, or raise ValueError."""
        if self.version() in (None, version_before):
            raise ValueError(f"the program did not write {self.name}")
        return read_file(self.name, self.path, self._selector)

    def _renew_backup(self, original: BinaryIO) -> None:
        """A script that starts with `rm out*` or `rm -r results` has removed it."""
        if self._backup.exists():
            return
        status = os.fstat(original.fileno())
        self._backup.parent.mkdir(parents=True, exist_ok=True)
        self._backup.touch(0o600)
        with self._backup.open("wb") as backup:
            shutil.copyfileobj(original, backup)
        self._backup.chmod(stat.S_IMODE(status.st_mode))
        os.utime(self._backup, ns=(status.st_atime_ns, status.st_mtime_ns))
