"""What binutils can tell of addresses in a binary. Without those tools, nothing is known."""

import os
import re
import shutil
import subprocess
from collections.abc import Sequence
from functools import lru_cache

_SECONDS_FOR_A_TOOL = 20

_SOURCE_LINE = re.compile(r"(?!\?\?)(.+:[1-9]\d*)( \(discriminator \d+\))?")
_FUNCTION = re.compile(r"^([0-9a-f]+) ([0-9a-f]+) [TtWw] (\S+)$", re.MULTILINE)
# The module of a Fortran routine, as gfortran and ifort write it, and the suffix of a compiler's
# copy of a function, such as "._omp_fn.0".
_DECORATION = re.compile(r"^__\w+_MOD_|^\w+_mp_(?=\w+_(\.|$))|_{0,2}(\..*)?$")


def source_lines(binary: str, addresses: Sequence[int]) -> list[str | None]:
    """Return the file and line of each address, which are known if it was compiled with -g."""
    lines = _ask_about(binary, "addr2line", *(f"{x:#x}" for x in addresses), "-e").splitlines()
    if len(lines) != len(addresses):
        return [None] * len(addresses)
    return [found[1] if (found := _SOURCE_LINE.fullmatch(line)) else None for line in lines]


def function_at(binary: str, address: int) -> str:
    """Return the symbol of the function that holds an address, unless the binary is stripped."""
    return next((name for extent, name in _functions(binary) if address in extent), "")


def as_in_source(symbol: str) -> str:
    """Return the name that a function's author gave it."""
    if symbol.startswith("_Z"):
        return _ask("c++filt", "--no-params", symbol.partition(".")[0]).strip() or symbol
    return _DECORATION.sub("", symbol) or symbol


@lru_cache(maxsize=16)
def _functions(binary: str) -> list[tuple[range, str]]:
    listing = _ask_about(binary, "nm", "--print-size", "--defined-only", "--no-sort")
    return [
        (range(int(start, 16), int(start, 16) + int(size, 16)), name)
        for start, size, name in _FUNCTION.findall(listing)
    ]


def _ask_about(binary: str, *command: str) -> str:
    return _ask(*command, binary) if os.path.isabs(binary) and os.path.isfile(binary) else ""


def _ask(name: str, *arguments: str) -> str:
    if not (tool := shutil.which(name)):
        return ""
    try:
        answer = subprocess.run(
            [tool, *arguments],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            env=os.environ | {"DEBUGINFOD_URLS": ""},  # it is not to download anything
            timeout=_SECONDS_FOR_A_TOOL,
            check=True,
        )
    except (OSError, subprocess.SubprocessError):
        return ""
    return os.fsdecode(answer.stdout)
