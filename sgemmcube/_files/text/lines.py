"""Turning bytes into lines, whatever saved them, and quoting them back to the user."""

import codecs
import io
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeAlias

from sgemmcube._text import plural

Stream: TypeAlias = "io.BufferedReader[Any]"
Lines = Iterator[tuple[int, str]]
"""Each line with its number, from 1, and with its end written as one newline."""

# UTF-32 comes first, since its byte-order mark starts as UTF-16's does.
_WIDE_ENCODINGS = ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be")
_TO_ASCII = str.maketrans({"\N{ZERO WIDTH NO-BREAK SPACE}": "", "\N{MINUS SIGN}": "-"})
_DOS_END_OF_FILE = "\x1a"


@contextmanager
def numbered_lines(stream: Stream) -> Iterator[Lines]:
    """Yield the lines of a text file."""
    encoding = _find_encoding(stream.peek())
    errors = "surrogateescape" if encoding == "utf-8" else "replace"
    with io.TextIOWrapper(stream, encoding, errors) as text:
        yield ((number, _clean(number, line)) for number, line in enumerate(text, 1))


def is_text(start: bytes) -> bool:
    """Whether a file's first bytes could be text, in any encoding."""
    encoding = _find_encoding(start)
    text = start.decode(encoding, "replace")
    return not re.search(r"[\0-\x08\x0e-\x19]", text) and (encoding == "utf-8" or "\n" in text)


def quote(*texts: str) -> str:
    """Return the start of the first few texts, fit for a message of one line."""
    shown = [repr(text if len(text) <= 40 else text[:37] + "...") for text in texts[:3]]
    return ", ".join(shown + ["..."] * (len(texts) > 3))


def format_lines(numbers: Sequence[int]) -> str:
    """Return "line 1", "lines 1, 4" or "9 lines from line 1 on"."""
    if len(numbers) > 4:
        return f"{len(numbers)} lines from line {numbers[0]} on"
    return f"{plural(len(numbers), 'line')} {', '.join(map(str, numbers))}"


def _find_encoding(start: bytes) -> str:
    for encoding in _WIDE_ENCODINGS:
        first = codecs.decode(start[:8], encoding, "replace")
        if re.match(r"\ufeff|[\t-\xff]{2}", first):  # a byte-order mark, or Latin-1 and zeros
            return encoding
    return "utf-8"


def _clean(number: int, line: str) -> str:
    if not line.isascii():
        if re.search("[\udc80-\udcff]", line):
            # Digits and separators are the same in all code pages, and only they reach the matrix.
            raw = line.encode("utf-8", "surrogateescape").removeprefix(codecs.BOM_UTF8)
            line = raw.decode("cp1252", "replace")
        line = line.translate(_TO_ASCII)
    if "\0" in line:
        raise ValueError(f"line {number}: a NUL byte, which no text holds")
    return line.removesuffix(_DOS_END_OF_FILE)
