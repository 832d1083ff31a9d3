"""The name of a call's site in the report: a file and line, and the routines between."""

import os
import re
import shutil
import subprocess
from functools import lru_cache
from typing import NamedTuple

from sgemmcube._tally import Site

_MOST_SITES = 2000  # a program that generates code may have no end of them
_SECONDS_FOR_ADDR2LINE = 20

_DECORATION = re.compile(r"^(scipy_)?(cblas_)?|(_?64)?_$")
_SOURCE_LINE = re.compile(r"(?!\?\?)(.+:[1-9]\d*)( \(discriminator \d+\))?")


class Caller(NamedTuple):
    """Where the client found a call to come from. `struct site` in protocol.h has the fields."""

    path: str
    line: int
    address: int
    entry: str


class Sites:
    """Names each caller once, and keeps the number of names bounded."""

    def __init__(self) -> None:
        self._sites: dict[tuple[Caller, str], Site] = {}
        self._locate = lru_cache(_MOST_SITES)(_locate)

    def find(self, caller: Caller, routine: str) -> Site:
        """Return the site at which `caller` reached `routine`."""
        if site := self._sites.get((caller, routine)):
            return site
        if len(self._sites) >= _MOST_SITES:
            return Site("other sites", routine=routine)
        entry = _DECORATION.sub("", caller.entry)
        routines = routine if entry in ("", routine) else f"{entry} > {routine}"
        site = Site(self._locate(caller.path, caller.line, caller.address), routine=routines)
        return self._sites.setdefault((caller, routine), site)


def _locate(path: str, line: int, address: int) -> str:
    if not path:
        return "unknown"
    if line:
        return _shortened(f"{path}:{line}")
    return _shortened(_source_line(path, address) or f"{os.path.basename(path)}+{address:#x}")


def _source_line(binary: str, address: int) -> str | None:
    """Ask addr2line, which knows the line if the binary was compiled with -g."""
    tool = shutil.which("addr2line")
    if not (tool and os.path.isabs(binary) and os.path.isfile(binary)):
        return None
    try:
        answer = subprocess.run(
            [tool, "-e", binary, f"{address:#x}"],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            env=os.environ | {"DEBUGINFOD_URLS": ""},  # it is not to download anything
            timeout=_SECONDS_FOR_ADDR2LINE,
            check=True,
        )
    except (OSError, subprocess.SubprocessError):
        return None
    found = _SOURCE_LINE.fullmatch(os.fsdecode(answer.stdout).removesuffix("\n"))
    return found[1] if found else None


def _shortened(path: str) -> str:
    """Leave out the working directory, in which the user's own files usually lie."""
    try:
        return os.path.normpath(path).removeprefix(os.path.join(os.getcwd(), ""))
    except FileNotFoundError:  # the program has removed that directory
        return path
