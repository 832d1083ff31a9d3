"""Splitting lines of text into cells: skipping comments, finding the separator, and unquoting."""

import csv
import re
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from sgemmcube._files.lines import Lines, format_lines
from sgemmcube._files.numbers import SPREADSHEET_ERROR

# Not every "#" starts a comment: "#N/A" starts a row of data, and "#," starts a header.
_NOT_A_COMMENT = rf"(?!{SPREADSHEET_ERROR}|#+[,;]|#{{3,}}\t)"
_COMMENT = re.compile(rf"\s*+{_NOT_A_COMMENT}([#%!]|//|```)")
_COMMENT_AFTER_NUMBERS = re.compile(rf"([-+\d.,;\seEdD]*\d) *+{_NOT_A_COMMENT}#(?!#)")
_EXCEL_SEPARATOR = re.compile(r'"?sep=([,;|\t])"?\s*', re.IGNORECASE)
_SPACED_NUMBERS = re.compile(r"([^\s,]+\s+)?([-+]?\d+(,\d+)?([eEdD][-+]?\d+)?(\s+|$)){2,}")
_SAMPLE_LINES, _SAMPLE_WIDTH = 20, 2**14


class TableRow(NamedTuple):
    """One record of a table. Cells have lost their quotes and outer spaces."""

    line: int
    text: str
    cells: list[str]
    extent: int
    """The number of cells up to the last that is not empty."""


def split_rows(lines: Lines, notes: list[str]) -> tuple[list[TableRow], str, dict[int, str]]:
    """Return the rows that are neither blank nor comments, their separator, and the comments."""
    texts = [text for _, text in lines]
    if declared := texts and _EXCEL_SEPARATOR.fullmatch(texts[0]):
        notes.append("skipped line 1, which names the separator")
        texts[0] = ""
    separator = declared[1] if declared else _find_separator(texts)
    rows, comments = [], {}
    record: list[tuple[int, str]] = []  # its lines so far, which are several if a quote spans them

    def lines_of_records() -> Iterator[str]:
        for number, text in enumerate(texts, 1):
            data = text if record else _without_comment(text)
            if data != text:
                comments[number] = text
            # Only in a TSV file is a line of tabs a row of empty cells.
            if record or data.strip() or (separator == "\t" and "\t" in data):
                record.append((number, data))
                yield _strip_padding(data, separator)

    reader = csv.reader(lines_of_records(), delimiter=separator, skipinitialspace=True, strict=True)
    try:
        for padded in reader:
            cells, extent = list(map(str.strip, padded)), len(padded)
            while extent and not cells[extent - 1]:
                extent -= 1
            rows.append(TableRow(record[0][0], "".join([x for _, x in record]), cells, extent))
            record.clear()
    except csv.Error as error:
        cause = "a quote is left open or misplaced" if '"' in record[0][1] else error
        raise ValueError(f"line {record[0][0]}: {cause}") from error
    if comments:
        notes.append(f"skipped comments on {format_lines(list(comments))}")
    return rows, separator, comments


def _without_comment(text: str) -> str:
    if "#" in text and (numbers := _COMMENT_AFTER_NUMBERS.match(text)):
        return numbers[1] + "\n"
    return "" if _COMMENT.match(text) else text


def _find_separator(texts: list[str]) -> str:
    """Infer the separator from the last lines with digits, since a title may hold anything."""
    starts = (x[:_SAMPLE_WIDTH] + "0" if len(x) > _SAMPLE_WIDTH else x for x in reversed(texts))
    numeric = filter(re.compile(r"(?i)\d|nan|inf").search, map(_without_comment, starts))
    padded = [re.sub(r'"[^"]*"', '""', text) for text in islice(numeric, _SAMPLE_LINES)]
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
