"""Splitting lines of text into cells: skipping comments, finding the separator, and unquoting."""

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice

from sgemmcube._files.lines import Lines, format_lines
from sgemmcube._files.numbers import SPREADSHEET_ERROR

# Not every "#" starts a comment: "#N/A" starts a row of data, and "#," starts a header.
_NOT_A_COMMENT = rf"(?!{SPREADSHEET_ERROR}|#+[,;]|#{{3,}}\t)"
_COMMENT = re.compile(rf"\s*{_NOT_A_COMMENT}([#%!]|//|```)")
_COMMENT_AFTER_NUMBERS = re.compile(rf"([-+\d.,;\seEdD]*\d) *{_NOT_A_COMMENT}#(?!#)")
_EXCEL_SEPARATOR = re.compile(r'"?sep=([,;|\t])"?\s*', re.IGNORECASE)
_SPACED_NUMBERS = re.compile(r"([^\s,]+\s+)?([-+]?\d+(,\d+)?([eEdD][-+]?\d+)?(\s+|$)){2,}")
_SAMPLE_LINES, _SAMPLE_WIDTH = 20, 2**14


@dataclass(frozen=True)
class TableRow:
    """One record of a table. Cells have lost their quotes and outer spaces."""

    line: int
    text: str
    cells: list[str]

    @property
    def extent(self) -> int:
        """The number of cells up to the last that is not empty."""
        extent = len(self.cells)
        while extent and not self.cells[extent - 1]:
            extent -= 1
        return extent


def split_rows(lines: Lines, notes: list[str]) -> tuple[list[TableRow], str, dict[int, str]]:
    """Return the rows that are neither blank nor comments, their separator, and the comments."""
    kept, comments, declared = [], {}, None
    for number, text in lines:
        if number == 1 and (declared := _EXCEL_SEPARATOR.fullmatch(text)):
            notes.append("skipped line 1, which names the separator")
        elif _COMMENT.match(text):
            comments[number] = text
        elif "#" in text and (numbers := _COMMENT_AFTER_NUMBERS.match(text)):
            comments[number] = text[numbers.end(1) :]
            kept.append((number, numbers[1] + "\n"))
        elif text.strip() or "\t" in text:
            kept.append((number, _whole_record(text, lines)))
    if comments:
        notes.append(f"skipped comments on {format_lines(list(comments))}")

    separator = declared[1] if declared else _find_separator([text for _, text in kept])
    if separator != "\t":  # only in a TSV file is a line of tabs a row of empty cells
        kept = [(number, text) for number, text in kept if text.strip()]
    texts = (_strip_padding(text, separator) for _, text in kept)
    reader = csv.reader(texts, delimiter=separator, skipinitialspace=True, strict=True)
    rows, start = [], 0
    try:
        for cells in reader:
            rows.append(TableRow(*kept[start], [cell.strip() for cell in cells]))
            start = reader.line_num
    except csv.Error as error:
        cause = "a quote is left open or misplaced" if '"' in kept[start][1] else error
        raise ValueError(f"line {kept[start][0]}: {cause}") from error
    return rows, separator, comments


def _whole_record(text: str, lines: Lines) -> str:
    """Append further lines while a quoted cell is open, even those that look like comments."""
    parts = [text]
    while '"' in text and re.search(r'(^|[,;|\t]) *"', re.sub(r'"[^"]*"', "", text)):
        if not (following := next(lines, None)):
            break
        parts.append(following[1])
        text = '"' + following[1]
    return "".join(parts)


def _find_separator(texts: Sequence[str]) -> str:
    """Infer the separator from the last lines with digits, since a title may hold anything."""
    numeric = (text for text in reversed(texts) if re.search(r"\d|nan|inf", text, re.IGNORECASE))
    unquoted = (re.sub(r'"[^"]*"', '""', text) for text in islice(numeric, _SAMPLE_LINES))
    padded = [text[:_SAMPLE_WIDTH] + "0" if text[_SAMPLE_WIDTH:] else text for text in unquoted]
    sample = [text.strip() for text in padded]

    def is_common(pattern: str) -> bool:
        # Half of the lines is enough, since a file may be one title and one row of numbers.
        return 2 * sum(bool(re.search(pattern, text)) for text in sample) >= max(len(sample), 1)

    if is_common(r"[^,;\s] *\t\s*[^,;\s]"):
        only_numbers = all(re.fullmatch(r"[-+\d.\seEdD]*", text) for text in sample)
        spaced = any(re.search(r"\d +[-+.\d]", text) for text in sample)
        grouped = any(re.search(r"(?<![.\d])\d{1,3} \d{3}\b", text) for text in sample)
        return " " if only_numbers and spaced and not grouped else "\t"
    if is_common(r';\s*([-+.\d"]|(?i:nan|inf))|[\d"]\s*;$'):
        return ";"
    with_commas = [text for text in sample if "," in text]
    if with_commas and all(_SPACED_NUMBERS.fullmatch(text) for text in with_commas):
        return " "  # with decimal commas
    if is_common(r',\s*([-+.\d"]|(?i:nan|inf))|[\d"]\s*,'):
        return ","
    # Tabs around a lone number stand for empty cells.
    lone = all(len(text.split()) == 1 for text in sample if "\t" not in text)
    return "\t" if lone and all("\t" in text for text in padded) else " "


def _strip_padding(text: str, separator: str) -> str:
    """Remove the padding that the csv module would take for a cell, or for an error."""
    if separator == " ":
        return re.sub(r"[ \t]+", " ", text.strip())
    return re.sub(rf'" +(?=[{separator}\n]|$)', '"', text) if '"' in text else text
