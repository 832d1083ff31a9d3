"""What an argument such as FILE:NAME:KEY=VALUE points to, as every reader receives it."""

import gzip
import io
import os
import re
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeAlias

from sgemmcube._arithmetic import require_choice

Stream: TypeAlias = "io.BufferedReader[Any] | io.BufferedRandom"

_OPTIONS = {
    "header": ("yes", "no"),
    "index": ("yes", "no"),
    "scale": ("ignore",),
    "padding": ("ignore",),
    "axes": ("matlab", "numpy"),
}
_LAST_OPTION = re.compile(rf"(?:^|:)({'|'.join(_OPTIONS)})=([^:]*)$")

BLOCK_SIZE = 2**20
# Gzip shrinks measured numbers to a third or so. Only a file that is past both limits is refused,
# so that a large matrix of zeros still opens.
MAX_UNPACKED_BYTES, MAX_RATIO = 2**29, 100
MAX_COPY_BYTES = 2**32


@dataclass(frozen=True)
class Source:
    """An open file, and what its argument said after the colon."""

    path: str
    selector: str | None
    stream: Stream
    notes: list[str]
    options: Mapping[str, str] = field(default_factory=dict)
    """What the user said of things that the file leaves open, such as {"header": "yes"}."""
    gzipped: bool = False

    @property
    def is_plain_file(self) -> bool:
        """Whether `stream` is the bytes of a regular file: neither a pipe nor gzipped."""
        return not self.gzipped and os.path.isfile(self.path)

    def with_option(self, option: str) -> str:
        """Return the argument that reads the same thing with a further KEY=VALUE."""
        return ":".join(filter(None, [self.path, self.selector, option]))

    def limit_unpacking(self, size: int) -> None:
        """Refuse a gzipped file if `size` bytes of it are both too many and too well packed."""
        if self.gzipped and size > max(MAX_UNPACKED_BYTES, MAX_RATIO * os.path.getsize(self.path)):
            raise ValueError(
                f"it is past the limit on unpacking, {MAX_UNPACKED_BYTES // 2**20} MiB and "
                f"{MAX_RATIO} times its size; if it is meant to be so large, gunzip it first"
            )

    @contextmanager
    def on_disk(self) -> Iterator[Stream]:
        """Yield a regular file with the stream's bytes, for a reader that seeks."""
        if self.is_plain_file:
            yield self.stream
            return
        with tempfile.TemporaryFile() as copy:  # it has no name, so no signal leaves it behind
            while block := self.stream.read(BLOCK_SIZE):
                copy.write(block)
                self.limit_unpacking(copy.tell())
                if copy.tell() > MAX_COPY_BYTES:
                    raise ValueError(
                        f"past {MAX_COPY_BYTES // 2**30} GiB, this format is read only from a "
                        "file that is neither gzipped nor a pipe"
                    )
            copy.seek(0)
            yield copy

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


def split_options(selector: str | None) -> tuple[str | None, dict[str, str]]:
    """Return "w" and {"scale": "ignore"} for "w:scale=ignore"."""
    options = {}
    while selector and (option := _LAST_OPTION.search(selector)):
        options[option[1]] = require_choice(option[1], option[2], _OPTIONS[option[1]])
        selector = selector[: option.start()]
    return selector or None, options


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


def quote(*texts: str) -> str:
    """Return the start of the first few texts, fit for a message of one line."""
    shown = [repr(text if len(text) <= 40 else text[:37] + "...") for text in texts[:3]]
    return ", ".join(shown + ["..."] * (len(texts) > 3))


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
