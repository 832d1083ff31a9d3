"""Which words of a command start a Python interpreter."""

import itertools
import os
import re
import shlex
import shutil
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import NamedTuple

Word = str | bytes | os.PathLike[str]

_PYTHON = re.compile(r"(python|pypy)[\d.]*t?")
_ISOLATING_FLAG = re.compile(r"-[bBdiOPqsuvx]*[IES].*")
_NEW_PATH = re.compile(r"PYTHONPATH=(?!.*\$\{?PYTHONPATH).*")


class PythonProgram(NamedTuple):
    """An interpreter or a script, as a command names it."""

    name: str
    reads_python_path: bool
    """Whether it will import a `sitecustomize` from the PYTHONPATH that the command is given."""


def is_python_script(path: str) -> bool:
    """Say whether a file's #! line names Python."""
    with open(path, "rb") as file:
        head = file.read(1024).splitlines()[:2]  # for a long path, pip puts it on line 2
    return bool(head) and head[0].startswith(b"#!") and b"python" in b"".join(head)


def python_programs(command: Word | Iterable[Word]) -> Iterator[PythonProgram]:
    """Find them in a list of arguments, or in a line for the shell."""
    words = _words_of(command)
    for i, word in enumerate(words):
        flags = []
        if _PYTHON.fullmatch(name := os.path.basename(word)) and not os.path.isdir(word):
            flags = list(itertools.takewhile(lambda x: x.startswith("-"), words[i + 1 :]))
        elif not (_starts_command(words, i) and _is_script_on_path(word)):
            continue
        isolating = list(filter(_ISOLATING_FLAG.fullmatch, flags))
        loses_path = "env -i" in " ".join(words[:i]) or any(map(_NEW_PATH.fullmatch, words[:i]))
        yield PythonProgram(" ".join([name, *isolating]), not (isolating or loses_path))


def _words_of(command: Word | Iterable[Word]) -> list[str]:
    if isinstance(command, str | bytes | os.PathLike):
        command = ["sh", "-c", command]
    words = [os.fsdecode(word) for word in command]
    if len(words) < 3 or not (words[0].endswith("sh") and re.fullmatch(r"-\w*c", words[1])):
        return words
    lexer = shlex.shlex(words[2], posix=True, punctuation_chars=True)
    lexer.whitespace_split = True
    try:
        return list(lexer)
    except ValueError:  # an open quote, as in a here-document
        return words[2].split()


def _starts_command(words: list[str], i: int) -> bool:
    return not i or bool(re.fullmatch(r"[;&|(]+|\w+=.*|env|exec|nohup|time", words[i - 1]))


def _is_script_on_path(name: str) -> bool:
    with suppress(OSError):
        return is_python_script(shutil.which(name) or "")
    return False
