"""Tables and paragraphs, as lines. Widths are a terminal's, where a Chinese character takes two."""

import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from html import escape
from typing import Any, Literal, NamedTuple

from .phrases import printable

WIDTH = 100

_GAP = "  "
_NARROWEST = 12


class Column(NamedTuple):
    """A title, "<" for text or ">" for numbers, and the function that gives a row's cell."""

    title: str
    alignment: Literal["<", ">"]
    cell: Callable[[Any], object]


def table(rows: Sequence[object], columns: Iterable[Column], width: float = math.inf) -> list[str]:
    """Lay out the columns that have anything in them. To fit `width`, shorten the widest text.

    rich's own tables would cut off the end of a name, where sites differ, and would cut numbers.
    """
    filled = _filled(rows, columns)
    widths = [max(map(_length, cells)) for _, cells in filled]
    texts = [i for i, (alignment, _) in enumerate(filled) if alignment == "<"]
    while texts and sum(widths) + len(_GAP) * (len(widths) - 1) > width:
        widest = max(texts, key=widths.__getitem__)
        if widths[widest] <= _NARROWEST:
            break
        widths[widest] -= 1
    padded = [
        [_padded(shortened(text, size), alignment, size) for text in cells]
        for (alignment, cells), size in zip(filled, widths, strict=True)
    ]
    return [_GAP.join(line).rstrip() for line in zip(*padded, strict=True)]


def width_of(rows: Sequence[object], columns: Iterable[Column]) -> int:
    """Return the width that `table` needs to shorten nothing."""
    widths = [max(map(_length, cells)) for _, cells in _filled(rows, columns)]
    return sum(widths) + len(_GAP) * (len(widths) - 1)


def html_table(rows: Sequence[object], columns: Iterable[Column]) -> str:
    """Return the same table as HTML, for a notebook."""
    filled = _filled(rows, columns)

    def line(tag: str, i: int) -> str:
        cells = (
            f'<{tag} style="text-align: {"left" if side == "<" else "right"}">'
            f"{escape(texts[i])}</{tag}>"
            for side, texts in filled
        )
        return f"<tr>{''.join(cells)}</tr>"

    body = "".join(line("td", i + 1) for i in range(len(rows)))
    return f"<table><thead>{line('th', 0)}</thead><tbody>{body}</tbody></table>"


def labelled(facts: Mapping[str, object]) -> list[str]:
    """Return a line for each fact, "label: text", with the texts in one column."""
    width = max(map(_length, facts), default=0) + len(": ")
    return [_padded(f"{label}:", "<", width) + printable(text) for label, text in facts.items()]


def wrapped(paragraphs: Iterable[str], width: int = WIDTH) -> list[str]:
    """Break each paragraph into lines that fit `width`. An empty paragraph gives no line."""
    from rich.console import Console
    from rich.text import Text

    console = Console(width=width)
    texts = (Text(printable(paragraph)) for paragraph in paragraphs if paragraph)
    return [line.plain.rstrip() for text in texts for line in text.wrap(console, width)]


def shortened(text: str, width: int) -> str:
    """Keep the end, where the names of sites differ, and if possible whole parts of a path."""
    if _length(text) <= width:
        return text
    end = text[3 - width :]
    while _length(end) > width - 3:
        end = end[1:]
    return "..." + re.sub(r"^[^./]{0,12}[./]", "", end)


def _filled(rows: Sequence[object], columns: Iterable[Column]) -> list[tuple[str, list[str]]]:
    """Return the alignment, and the title and cells, of each column that is not empty."""
    every = ((column, [printable(column.cell(row)) for row in rows]) for column in columns)
    return [(column.alignment, [column.title, *cells]) for column, cells in every if any(cells)]


def _length(text: str) -> int:
    from rich.cells import cell_len

    return cell_len(text)


def _padded(text: str, alignment: str, width: int) -> str:
    padding = " " * (width - _length(text))
    return text + padding if alignment == "<" else padding + text
