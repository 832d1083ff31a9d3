"""The name of a call's site in the report: a line or a function, and the routines between."""

import os
import re
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from sgemmcube._tally import Site

from .binaries import as_in_source, function_at, source_lines

OTHER_SITES = "other sites"

_MOST_SITES = 2000  # a program that generates code may have no end of them

_DECORATION = re.compile(r"^(scipy_)?(cblas_)?|(_?64)?_$|_64$")
_ABI_TAG = re.compile(r"\.cpython-[\w-]+(?=\.so$)")  # which would crowd out the function's name


class Caller(NamedTuple):
    """Where the client found a call to come from. `struct site` in protocol.h has the fields."""

    path: str
    line: int
    address: int
    entry: str = ""
    function: str = ""


class Sites:
    """Names each caller once, and keeps the number of names bounded."""

    def __init__(self) -> None:
        self._sites: dict[tuple[Caller, str], Site] = {}
        self._lines: dict[tuple[str, int], str | None] = {}

    def find(self, caller: Caller, routine: str) -> Site:
        """Return the site at which `caller` reached `routine`."""
        if site := self._sites.get((caller, routine)):
            return site
        if len(self._sites) >= _MOST_SITES:
            return Site(OTHER_SITES, routine=routine)
        entry = _DECORATION.sub("", caller.entry)
        routines = routine if entry in ("", routine) else f"{entry} > {routine}"
        return self._sites.setdefault((caller, routine), Site(self._name(caller), routine=routines))

    def look_up_lines(self, callers: Iterable[Caller]) -> None:
        """Prepare `find` for these callers, with one reading of each binary."""
        addresses = defaultdict(list)
        for caller in callers:
            if (caller.path, caller.address) not in self._lines:
                addresses[caller.path].append(caller.address)
        for path, some in addresses.items():
            places = [(path, address) for address in some]
            self._lines.update(zip(places, source_lines(path, some), strict=True))

    def _name(self, caller: Caller) -> str:
        if not caller.path:
            return "unknown"
        if caller.line:
            return _shortened(f"{caller.path}:{caller.line}")
        self.look_up_lines([caller])
        if line := self._lines[caller.path, caller.address]:
            return _shortened(line)
        binary = _ABI_TAG.sub("", os.path.basename(caller.path))
        if symbol := caller.function or function_at(caller.path, caller.address):
            return f"{as_in_source(symbol)} in {binary}"
        return f"{binary}+{caller.address:#x}"


def _shortened(path: str) -> str:
    """Leave out the working directory, in which the user's own files usually lie."""
    try:
        return os.path.normpath(path).removeprefix(os.path.join(os.getcwd(), ""))
    except FileNotFoundError:  # the program has removed that directory
        return path
