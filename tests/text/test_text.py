"""The shared formatting of tables, phrases, JSON and progress."""

import io
import json
import math
import sys
from dataclasses import dataclass

import pytest

from sgemmcube import _text
from sgemmcube._text import Column

NAME = Column("name", "<", lambda row: row[0])
CALLS = Column("calls", ">", lambda row: row[1])
HOSTILE = "[bold]<b>\x1b[2J\n\u202e\udcff:smile:"
SPELLED = r"[bold]<b>\x1b[2J\n\u202e\udcff:smile:"


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.fixture
def colour_terminal(monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    for name in "NO_COLOR", "FORCE_COLOR", "TTY_COMPATIBLE", "TTY_INTERACTIVE":
        monkeypatch.delenv(name, raising=False)
    return Terminal()


@pytest.mark.parametrize(
    ("share", "text"),
    [(0, "0.0%"), (1e-9, "<0.1%"), (0.125, "12.5%"), (1 - 1e-9, ">99.9%"), (1, "100.0%")],
)
def test_only_none_and_all_read_as_none_and_all(share, text):
    assert _text.percent(share) == text


def test_counts_and_lists():
    assert [_text.counted(n, "row") for n in (0, 1, 1024)] == ["0 rows", "1 row", "1,024 rows"]
    assert _text.counted(2, "entry", "entries") == "2 entries"
    assert [_text.listed("abc"[:n]) for n in range(4)] == ["", "a", "a and b", "a, b and c"]


def test_a_table_aligns_wide_characters_and_drops_empty_columns():
    columns = [NAME, Column("empty", "<", lambda row: ""), CALLS]
    rows = [("编码器", 7), ("head", 1000)]
    assert _text.table(rows, columns) == ["name    calls", "编码器      7", "head     1000"]
    assert _text.width_of(rows, columns) == 13


def test_a_narrow_table_keeps_the_ends_of_names_and_all_of_each_number():
    rows = [("model.encoder.layers.11.attention", 123456789)]
    assert _text.table(rows, [NAME, CALLS], 28)[1].split() == ["...11.attention", "123456789"]
    assert _text.table(rows, [CALLS], 4)[1] == "123456789"


def test_paragraphs_fit_the_width_and_lose_no_word():
    paragraph = "层层 low-precision " * 20
    lines = _text.wrapped([paragraph, ""], 30)
    assert " ".join(lines).split() == paragraph.split()
    assert max(len(line) + line.count("层") for line in lines) <= 30


def test_a_users_text_stays_text():
    assert _text.table([(HOSTILE,)], [NAME])[1] == SPELLED
    assert _text.wrapped([HOSTILE]) == [SPELLED]
    assert _text.labelled({"A": HOSTILE, "Long": 1}) == [f"A:    {SPELLED}", "Long: 1"]
    assert "<b>" not in _text.html_table([(HOSTILE,)], [NAME])


@pytest.mark.parametrize("inf", [None, "inf"])
def test_json_is_strict(inf):
    @dataclass
    class Record:
        errors: tuple
        _private: int = 0

    text = _text.to_json({"rows": [Record((0.1, math.inf, -math.inf, math.nan))]}, inf=inf)
    assert json.loads(text) == {"rows": [{"errors": [0.1, inf, None, None]}]}


def test_only_a_terminal_gets_colour(colour_terminal, monkeypatch):
    for stream, expected in (io.StringIO(), "fails"), (colour_terminal, "\x1b[31mfails\x1b[0m"):
        monkeypatch.setattr(sys, "stdout", stream)
        _text.print_styled("[b] fails", {"fails": "red"})
        assert stream.getvalue() == f"[b] {expected}\n"


def test_progress_takes_one_line_of_a_terminal_and_clears_it(colour_terminal, monkeypatch):
    monkeypatch.setattr(sys, "stderr", colour_terminal)
    with _text.progress(2, log=pytest.fail) as announce:
        announce(HOSTILE)
        assert colour_terminal.getvalue().endswith(f"[1/2] {SPELLED}")
        assert sys.stderr is colour_terminal
    assert colour_terminal.getvalue().endswith("\x1b[2K")


def test_progress_is_logged_where_there_is_no_terminal(capsys):
    lines = []
    with _text.progress(1, lines.append) as announce:
        announce("first")
        announce("one more")
    assert lines == ["[1/1] first", "[2/2] one more"]
    assert capsys.readouterr().err == ""
