"""Shorter names for a short table: repeated blocks folded, and the common prefix dropped."""

import os
import re
from collections.abc import Callable, Hashable, Sequence
from itertools import takewhile
from typing import TypeVar

from .rows import EmulatedRow, NativeRow

AnyRow = TypeVar("AnyRow", EmulatedRow, NativeRow)

_INDEX = re.compile(r"(?<=\.)[0-9]+(?=\.|$)")
_FILE_AND_LINE = re.compile(r":[0-9]+$")


def fold(rows: Sequence[AnyRow], alike: Callable[[AnyRow], Hashable]) -> list[list[AnyRow]]:
    """Group the rows that are `alike`, and whose layers differ only in their indices, in order."""
    groups: dict[Hashable, list[AnyRow]] = {}
    for row in rows:
        pattern = _INDEX.sub("*", row.layer) if _is_module(row) else row.layer
        groups.setdefault((pattern, row.direction, row.routine, alike(row)), []).append(row)
    folded: list[list[AnyRow]] = []
    for group in groups.values():
        # Two items of one Sequential, such as Net.0 and Net.2, are seldom a repeated block.
        is_pair = len(group) == 2 and len({row.layer.rpartition(".")[0] for row in group}) == 1
        folded += [[row] for row in group] if is_pair else [group]
    place = {id(row): i for i, row in enumerate(rows)}
    return sorted(folded, key=lambda group: place[id(group[0])])


def folded_name(group: Sequence[EmulatedRow | NativeRow], prefixes: Sequence[str]) -> str:
    """Name a group as `blocks.*.linear (6)`, without the one of `prefixes` that it starts with."""
    paths = zip(*(row.layer.split(".") for row in group), strict=True)
    name = ".".join(parts[0] if len(set(parts)) == 1 else "*" for parts in paths)
    prefix = next((prefix for prefix in prefixes if name.startswith(prefix)), "")
    return name.removeprefix(prefix) + (f" ({len(group)})" if len(group) > 1 else "")


def common_prefixes(rows: Sequence[EmulatedRow | NativeRow]) -> list[str]:
    """Return the path that all modules share, and the folder that all files share, if any."""
    modules = [row.layer.split(".") for row in rows if _is_module(row)]
    folders = [row.layer.split(os.sep)[:-1] for row in rows if not _is_module(row)]
    path, folder = _common_start([parts[:-1] for parts in modules]), _common_start(folders)
    # A bare index would name nothing.
    while path and any(parts[len(path)].isdecimal() for parts in modules):
        path.pop()
    prefixes = ".".join([*path, ""]), os.sep.join([*folder, ""])
    return [prefix for prefix in prefixes if len(prefix) > 1]


def _is_module(row: EmulatedRow | NativeRow) -> bool:
    return bool(row.direction) and not _FILE_AND_LINE.search(row.layer)


def _common_start(paths: list[list[str]]) -> list[str]:
    levels = takewhile(lambda parts: len(set(parts)) == 1, zip(*paths, strict=False))
    return [parts[0] for parts in levels]
