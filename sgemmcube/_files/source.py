"""What an argument such as FILE:NAME points to, as every reader receives it."""

import gzip
import io
import os
import shutil
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from sgemmcube._files.text.lines import Stream, quote


@dataclass(frozen=True)
class Source:
    """An open file, and what its argument said after the colon."""

    path: str
    selector: str | None
    stream: Stream
    notes: list[str]
    is_plain_file: bool
    """Whether `stream` is the bytes of a regular file: neither a pipe nor gzipped."""

    @contextmanager
    def on_disk(self) -> Iterator[str]:
        """Yield the name of a regular file with the stream's bytes, for a reader that seeks."""
        if self.is_plain_file:
            yield self.path
            return
        with tempfile.TemporaryDirectory(prefix="sgemmcube-") as folder:
            with open(Path(folder, "copy"), "wb") as copy:
                shutil.copyfileobj(self.stream, copy)
            yield copy.name

    def choose(self, arrays: Mapping[str, str]) -> str:
        """Return the name of the array asked for, or of the only one. `arrays` describes each."""
        if self.selector is not None and self.selector in arrays:
            return self.selector
        if not arrays:
            raise ValueError("the file holds no array of numbers")
        if self.selector is None and len(arrays) == 1:
            return next(iter(arrays))
        found = f"no array is named {quote(self.selector)}" if self.selector else "several arrays"
        listed = ", ".join(f"{name!r} ({description})" for name, description in arrays.items())
        raise ValueError(f"{found}; pick one as {self.path}:NAME from {listed}")


def split_argument(argument: str) -> tuple[str, str | None]:
    """Return the longest start of `argument` that names a file, and what follows its colon."""
    path = argument
    while not os.path.exists(path) or os.path.isdir(path):
        path, colon, _ = path.rpartition(":")
        if not colon:
            return argument, None
    return path, argument[len(path) + 1 :] or None


def format_suffix(path: str) -> str:
    """Return ".npy" for "A.NPY.gz"."""
    return Path(path.lower().removesuffix(".gz")).suffix


def decompressed(file: Stream, *, may_be_gzipped: bool) -> tuple[Stream, bool]:
    """Return the file's contents, and whether they had to be decompressed."""
    # With a second buffer, peek() waits for a full block, however slowly a pipe delivers it.
    stream: Stream = file if file.seekable() else io.BufferedReader(file)
    if may_be_gzipped and stream.peek().startswith(b"\x1f\x8b"):
        return io.BufferedReader(gzip.GzipFile(fileobj=stream)), True
    return stream, False


def format_shape(shape: Sequence[int]) -> str:
    """Return "2x3"."""
    return "x".join(map(str, shape)) or "scalar"


@contextmanager
def as_value_error(cause: str) -> Iterator[None]:
    """Turn whatever a library raises on a bad file, and it may be anything, into ValueError."""
    try:
        yield
    except (ImportError, MemoryError):
        raise
    except Exception as error:
        raise ValueError(f"{cause} ({' '.join(str(error).split())})") from error
