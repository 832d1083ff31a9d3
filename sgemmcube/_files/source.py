"""What an argument such as FILE:NAME:KEY=VALUE points to, as every reader receives it."""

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

# What a file may leave open, and what each answer tells the reader to do.
_OPTIONS = {
    "header": {"yes": "skip the row", "no": "keep it"},
    "index": {"yes": "skip the column", "no": "keep it"},
    "scale": {"ignore": "read the stored values"},
    "padding": {"ignore": "skip it"},
    "axes": {"matlab": "take the first two as the matrix", "numpy": "take the last two"},
}
_FLAGS = ("header", "index")
_LAST_OPTION = re.compile(rf"(?:^|:)({'|'.join(_OPTIONS)})=([^:]*)$")

BLOCK_SIZE = 2**20
# What a gzipped file of up to SIZE_FOR_LIMITS bytes may unpack to. A larger one gets its share.
MAX_UNPACKED = {"bytes": 2**29, "characters": 2**28, "cells": 10**7, "lines": 2**21}
SIZE_FOR_LIMITS, MAX_COPY_BYTES = 2**22, 2**32


@dataclass(frozen=True)
class Source:
    """An open file, and what its argument said after the colon."""

    path: str
    selector: str | None
    stream: Stream
    notes: list[str]
    options: Mapping[str, str] = field(default_factory=dict)
    """The user's answers, such as {"header": "yes"}."""
    gzipped: bool = False

    @property
    def is_plain_file(self) -> bool:
        """Whether `stream` is the bytes of a regular file: neither a pipe nor gzipped."""
        return not self.gzipped and os.path.isfile(self.path)

    def ask(self, option: str, doubt: str) -> str:
        """Return the user's value for an option, or refuse with `doubt` and how to give one."""
        if option not in self.options:
            argument = ":".join(filter(None, [self.path, self.selector, option]))
            given = f"pass --{option} " if option in _FLAGS else f"write {argument}="
            ways = "; ".join(f"to {effect}, {given}{x}" for x, effect in _OPTIONS[option].items())
            alone = f"; for this file alone, write {argument}=yes" if option in _FLAGS else ""
            raise ValueError(f"{doubt}; {ways}{alone}")
        return self.options[option]

    def limit_unpacking(self, **amounts: int) -> None:
        """Refuse a gzipped file that has unpacked to more of something than its size allows."""
        for unit, amount in amounts.items() if self.gzipped else ():
            limit = int(MAX_UNPACKED[unit] * max(1, os.path.getsize(self.path) / SIZE_FOR_LIMITS))
            if amount > limit:
                raise ValueError(
                    f"it unpacks to over {limit:,} {unit}, the limit for its size; "
                    "if it is meant to be so large, gunzip it first"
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
                self.limit_unpacking(bytes=copy.tell())
                if copy.tell() > MAX_COPY_BYTES:
                    raise ValueError(
                        f"past {MAX_COPY_BYTES // 2**30} GiB, this format is read only from a "
                        "file that is neither gzipped nor a pipe"
                    )
            copy.seek(0)
            yield copy

    def choose(self, arrays: Mapping[str, tuple[str, Sequence[int] | None]]) -> str:
        """Return the name of the array asked for, or of the only one, given each type and shape."""
        if self.selector is not None and self.selector in arrays:
            return self.selector
        if not arrays:
            raise ValueError("the file holds no array of numbers")
        if self.selector is None and len(arrays) == 1:
            return next(iter(arrays))
        found = f"no array is named {quote(self.selector)}" if self.selector else "several arrays"
        listed = ", ".join(
            f"{name!r} ({kind})" if shape is None else f"{name!r} ({kind} {format_shape(shape)})"
            for name, (kind, shape) in arrays.items()
        )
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
        options[option[1]] = require_choice(option[1], option[2], tuple(_OPTIONS[option[1]]))
        selector = selector[: option.start()]
    return selector or None, options


def format_suffix(path: str) -> str:
    """Return ".npy" for "A.NPY.gz"."""
    return Path(path.lower().removesuffix(".gz")).suffix


def quote(*texts: str) -> str:
    """Return the start of the first few texts, fit for a message of one line."""
    shown = [repr(text if len(text) <= 40 else text[:37] + "...") for text in texts[:3]]
    return ", ".join([*shown, "..."] if len(texts) > 3 else shown)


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
