"""The lines of a text file, within limits that every text format shares.

Parsing is a hundred times slower than unpacking. So the text is measured before a line of it is
parsed, and a file that is past a limit is refused within seconds.
"""

import io
import json
import re
from collections import deque
from collections.abc import Iterator, Sequence

from sgemmcube._files.source import BLOCK_SIZE, Source
from sgemmcube._host.memory import require_memory
from sgemmcube._text import plural

Lines = Iterator[tuple[int, str]]
"""Each line with its number, from 1, and with its end written as one newline."""

MAX_LINE_LENGTH = 2**27
MAX_LINES_WITHOUT_NUMBERS = 2**20  # beyond one for each line with numbers
_BYTES_PER_LINE = 100  # the least that any reader keeps, as Python objects

_HAS_NUMBERS = re.compile(r"(?!\s*[#%!/]).*?(\d|nan|inf)", re.IGNORECASE)
_DOS_END_OF_FILE = "\x1a"


def numbered_lines(source: Source) -> Lines:
    """Yield the lines of a text file."""
    blocks, number, without_numbers = _read_blocks(source), 0, 0
    while blocks:
        for line in re.findall(r".+\n?|\n", blocks.popleft()):
            number += 1
            if not (line.lstrip("-")[:1].isdigit() or _HAS_NUMBERS.match(line)):
                without_numbers += 1
                if without_numbers > MAX_LINES_WITHOUT_NUMBERS + (number - without_numbers):
                    raise ValueError(
                        f"line {number}: over {MAX_LINES_WITHOUT_NUMBERS:,} lines are blank, "
                        "comments or words; delete them"
                    )
            yield number, line


def format_lines(numbers: Sequence[int]) -> str:
    """Return "line 1", "lines 1, 4" or "9 lines from line 1 on"."""
    if len(numbers) > 4:
        return f"{len(numbers)} lines from line {numbers[0]} on"
    return f"{plural(len(numbers), 'line')} {', '.join(map(str, numbers))}"


def _read_blocks(source: Source) -> deque[str]:
    """Return all the text, in blocks of whole lines."""
    blocks: deque[str] = deque()
    size, count = 0, 0
    encoding = json.detect_encoding(source.stream.peek())  # UTF-8, UTF-16 or UTF-32
    with io.TextIOWrapper(source.stream, encoding, errors="replace") as text:
        while block := text.read(BLOCK_SIZE):
            block += text.readline(MAX_LINE_LENGTH)
            if (nul := block.find("\0")) >= 0:
                line = count + block.count("\n", 0, nul) + 1
                raise ValueError(f"line {line}: a NUL byte, which no text holds")
            size, count = size + len(block), count + block.count("\n")
            if len(block) - block.rfind("\n", 0, -1) - 1 > MAX_LINE_LENGTH:
                line = count + (not block.endswith("\n"))
                raise ValueError(f"line {line}: longer than {MAX_LINE_LENGTH:,} characters")
            source.limit_unpacking(size + 16 * count)  # a line costs more to parse than its bytes
            require_memory(2 * size + _BYTES_PER_LINE * count, f"a text of over {count:,} lines")
            block = block.replace("\N{ZERO WIDTH NO-BREAK SPACE}", "")
            blocks.append(block.replace("\N{MINUS SIGN}", "-").removesuffix(_DOS_END_OF_FILE))
    return blocks
