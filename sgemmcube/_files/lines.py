"""The lines of a text file, within limits that every text format shares.

Parsing is a hundred times slower than unpacking. So the text is measured before a line of it is
parsed, and a file that is past a limit is refused within seconds.
"""

import io
import json
import re
from collections.abc import Iterator, Sequence

from sgemmcube._files.source import BLOCK_SIZE, Source
from sgemmcube._host.memory import require_memory
from sgemmcube._text import plural

Lines = Iterator[tuple[int, str]]
"""Each line with its number, from 1, and with its end written as one newline."""

_BYTES_PER_LINE, _BYTES_PER_CELL = 100, 16  # the least that any reader keeps, as Python objects
_DOS_END_OF_FILE = "\x1a"


def numbered_lines(source: Source) -> Lines:
    """Return the lines of a text file."""
    text = "".join(_read_blocks(source)).removesuffix(_DOS_END_OF_FILE)
    return enumerate(map(re.Match.group, re.finditer(r".+\n?|\n", text)), 1)


def format_lines(numbers: Sequence[int]) -> str:
    """Return "line 1", "lines 1, 4" or "9 lines from line 1 on"."""
    if len(numbers) > 4:
        return f"{len(numbers)} lines from line {numbers[0]} on"
    return f"{plural(len(numbers), 'line')} {', '.join(map(str, numbers))}"


def _read_blocks(source: Source) -> Iterator[str]:
    size = cells = lines = 0
    # The one call of the standard library that tells UTF-8, UTF-16 and UTF-32 apart. It is what
    # json.loads uses for bytes, and has no page of its own, so a test holds it to each of them.
    encoding = json.detect_encoding(source.stream.peek())
    with io.TextIOWrapper(source.stream, encoding, errors="replace") as text:
        while block := text.read(BLOCK_SIZE):
            if (nul := block.find("\0")) >= 0:
                line = lines + block.count("\n", 0, nul) + 1
                raise ValueError(f"line {line}: a NUL byte, which no text holds")
            size, lines = size + len(block), lines + block.count("\n")
            cells += max(len(block.split()), sum(map(block.count, ",;|\t")))
            source.limit_unpacking(characters=size, cells=cells, lines=lines)
            needed = 2 * size + _BYTES_PER_LINE * lines + _BYTES_PER_CELL * cells
            require_memory(needed, f"a text of over {lines:,} lines")
            yield block.replace("\N{ZERO WIDTH NO-BREAK SPACE}", "").replace("\N{MINUS SIGN}", "-")
