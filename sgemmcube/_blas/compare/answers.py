"""A program's answer, which is its output or the files that it wrote, and the judging of it."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np

from sgemmcube._files import read_contents

from .arrays import Array, ArrayBaseline
from .lines import read_lines
from .spread import Difference
from .texts import Text, TextBaseline

STDOUT = "-"
LONGEST_TEXT, LARGEST_FILE = 2**22, 2**26  # bytes; a dozen runs are held at once

Answer = dict[str, Text | Array]
"""By the name of each file, or of each array in it."""


def read_text(content: bytes, name: str) -> Text:
    """Read output or a text file."""
    if len(content) > LONGEST_TEXT:
        raise ValueError(
            f"{name} has over {LONGEST_TEXT // 2**20} MiB of text; save the results as .npy, and "
            "name that file with --answer"
        )
    return read_lines(content.decode(errors="replace"))


def read_file(name: str, path: Path, selector: str) -> Answer:
    """Read a text file, or the arrays of a binary one. `selector` is empty, or as ":NAME"."""
    if path.stat().st_size > LARGEST_FILE:
        raise ValueError(f"{name} is past the limit on an answer, {LARGEST_FILE // 2**20} MiB")
    content = path.read_bytes()
    if not selector and content.startswith((b"\x93NUMPY", b"PK")) and b"\0" in content:
        return _read_numpy(name, path)
    if selector or b"\0" in content:
        return {name: read_contents(os.fspath(path) + selector, {}).stored}
    return {name: read_text(content, name)}


def _read_numpy(name: str, path: Path) -> Answer:
    """`read_contents` takes only one real matrix, within the range of FP32."""
    try:
        with path.open("rb") as file:
            stored = np.load(file)
            if isinstance(stored, np.ndarray):
                arrays = {name: stored}
            else:
                arrays = {f"{name}:{key}": np.asarray(x) for key, x in stored.items()}
    except (ValueError, EOFError, BadZipFile) as error:
        raise ValueError(f"{name}: {error}") from None
    return {
        key: x if x.dtype.kind in "biufc" else read_lines("\n".join(map(str, x.flat)))
        for key, x in arrays.items()
    }


class NativeAnswers:
    """The answers with native products, in other orders and as the program computes them."""

    def __init__(
        self, reordered: Sequence[Answer], native: Sequence[Answer], has_fp32: bool
    ) -> None:
        self._parts: dict[str, tuple[type, Any]] = {}
        for name, part in native[0].items():
            runs = [x.get(name) for x in (*reordered, *native)]
            if any(type(x) is not type(part) for x in runs):
                raise ValueError(f"{name} is not of one format in all runs with native products")
            make: Any = TextBaseline if isinstance(part, list) else ArrayBaseline
            self._parts[name] = type(part), make(runs[:-2], runs[-2:], has_fp32)

    @property
    def varying(self) -> list[str]:
        """What differs between the two native runs."""
        return [_at(name, x) for name, (_, part) in self._parts.items() for x in part.varying]

    def worst(self, answers: Sequence[Answer]) -> Difference | None:
        """Return the worst place that has moved in all these runs of one arithmetic, if any has."""
        found = []
        for name, (kind, baseline) in self._parts.items():
            parts = [x.get(name) for x in answers]
            if any(type(x) is not kind for x in parts):
                return Difference(np.inf, _at(name, "missing, or of another format"), "")
            if worst := baseline.worst(parts):
                found.append(worst._replace(line=_at(name, worst.line)))
        return max(found, key=lambda x: x.excess, default=None)


def _at(name: str, line: str) -> str:
    return line if name == STDOUT else f"{name}: {line}"
