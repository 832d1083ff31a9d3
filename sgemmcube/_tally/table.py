"""Plain-text tables and numbers, for a terminal."""

import math
import re
import textwrap
import unicodedata
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

WIDTH = 100

_GAP = "  "
_NARROWEST = 12


class Column(NamedTuple):
    """A title, "<" for text or ">" for numbers, and the function that gives a row's cell."""

    title: str
    alignment: str
    cell: Callable[[Any], str]

    def cells(self, rows: Sequence[object]) -> list[str]:
        """Return the title and the cells, or nothing if the cells are all empty."""
        cells = [visible(self.cell(row)) for row in rows]
        return [self.title, *cells] if any(cells) else []


def width_of(rows: Sequence[object], columns: Sequence[Column]) -> int:
    """Return the width that `table` needs to shorten nothing."""
    filled = filter(None, (column.cells(rows) for column in columns))
    return sum(max(map(_columns, cells)) + len(_GAP) for cells in filled) - len(_GAP)


def table(rows: Sequence[object], columns: Sequence[Column], width: float = math.inf) -> list[str]:
    """Lay out the columns that have anything in them. To fit `width`, shorten the widest text."""
    filled = [(column.alignment, cells) for column in columns if (cells := column.cells(rows))]
    widths = [max(map(_columns, cells)) for _, cells in filled]
    texts = [i for i, (alignment, _) in enumerate(filled) if alignment == "<"]
    while sum(widths) + len(_GAP) * (len(widths) - 1) > width:
        widest = max(texts, key=widths.__getitem__)
        if widths[widest] <= _NARROWEST:
            break
        widths[widest] -= 1
    padded = [
        [_padded(shortened(text, size), alignment, size) for text in cells]
        for (alignment, cells), size in zip(filled, widths, strict=True)
    ]
    return [_GAP.join(line).rstrip() for line in zip(*padded, strict=True)]


def wrapped(paragraphs: Sequence[str]) -> list[str]:
    """Break each paragraph into lines that fit the width."""
    lines = []
    for text in paragraphs:
        width = max(WIDTH - (_columns(text) - len(text)), WIDTH // 2)
        lines += textwrap.wrap(text, width, break_on_hyphens=False)
    return lines


def visible(text: str) -> str:
    """A layer's name is the user's text, which a terminal must not obey."""
    return text if text.isprintable() else ascii(text)


def shortened(text: str, width: int) -> str:
    """Keep the end, where the names of sites differ, and if possible whole parts of a path."""
    if _columns(text) <= width:
        return text
    end = text[3 - width :]
    while _columns(end) > width - 3:
        end = end[1:]
    return "..." + re.sub(r"^[^./]{0,12}[./]", "", end)


def error_text(error: float | None) -> str:
    """Write a relative error, if there is one."""
    return "" if error is None else f"{error:.1e}"


def ratio_text(ratio: float) -> str:
    """Write a ratio to two significant digits."""
    if ratio < 9.95:
        return f"{ratio:.2f}" if ratio < 0.995 else f"{ratio:.1f}"
    return f"{float(f'{ratio:.2g}'):,.0f}" if ratio < 1e7 else f"{ratio:.1e}"


def counted(count: int, noun: str) -> str:
    """Write "1 layer" or "1,024 layers"."""
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _columns(text: str) -> int:
    """A terminal gives two columns to each character of Chinese, Japanese or Korean."""
    return len(text) + sum(unicodedata.east_asian_width(x) in ("W", "F") for x in text)


def _padded(text: str, alignment: str, width: int) -> str:
    padding = " " * (width - _columns(text))
    return text + padding if alignment == "<" else padding + text
