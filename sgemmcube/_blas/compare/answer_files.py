"""The files of --answer. Every run finds them as the user left them, and so does the user."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from .answers import Answer, read_file

_KEPT = ".before-sgemmcube"


class AnswerFile:
    """FILE, or FILE:SELECTOR as the commands that read matrices take it."""

    def __init__(self, argument: str) -> None:
        folder, name = os.path.split(argument)
        if not os.path.lexists(argument):
            name = name.partition(":")[0]
        self.name, self._selector = argument, os.path.basename(argument).removeprefix(name)
        self.path = Path(os.path.realpath(os.path.join(folder, name)))
        if self.path.exists() and not self.path.is_file():
            raise ValueError(f"--answer {argument}: this is not a regular file")
        self._original = Path(f"{self.path}{_KEPT}")
        if os.path.lexists(self._original):
            raise ValueError(
                f"{self._original} holds the file that another comparison set aside; if that one "
                f"has ended, rename it to {self.path.name}, or remove it"
            )
        self._before_run: tuple[int, ...] | None = None

    @contextmanager
    def set_aside(self) -> Iterator[None]:
        """Keep the user's file, under a name beside its own, where it survives even SIGKILL."""
        existed = self.path.exists()
        try:
            if existed:
                self.path.rename(self._original)
            yield
        finally:
            if self._original.exists():
                self._original.replace(self.path)
            elif not existed and self.path.is_file():
                self.path.unlink()

    def prepare(self) -> None:
        """Undo the last run. The program may read the file before it writes it."""
        self.path.unlink(missing_ok=True)
        if self._original.exists():
            shutil.copy2(self._original, self.path)
        self._before_run = self._version()

    def read(self) -> Answer:
        """Return what the run has written, or raise ValueError."""
        if self._version() in (None, self._before_run):
            raise ValueError(f"the program did not write {self.name}")
        return read_file(self.name, self.path, self._selector)

    def _version(self) -> tuple[int, ...] | None:
        if not self.path.is_file():
            return None
        status = self.path.stat()
        return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
