"""Text for people, and JSON: the one place that formats a table, a count or a user's string.

Every function takes and returns plain strings, so a user's text is never read as markup. rich is
imported only where it is called, because `import sgemmcube` loads this package.
"""

from .layout import WIDTH, Column, html_table, labelled, shortened, table, width_of, wrapped
from .phrases import (
    counted,
    error_text,
    how_it_ended,
    listed,
    percent,
    plural,
    printable,
    ratio_text,
)
from .streams import print_on_stderr, print_styled, progress
from .strict_json import to_json

__all__ = [
    "WIDTH",
    "Column",
    "counted",
    "error_text",
    "how_it_ended",
    "html_table",
    "labelled",
    "listed",
    "percent",
    "plural",
    "print_on_stderr",
    "print_styled",
    "printable",
    "progress",
    "ratio_text",
    "shortened",
    "table",
    "to_json",
    "width_of",
    "wrapped",
]
