"""The instruction set that this process runs, chosen once, at import."""

import importlib
import os
import sys
from functools import cache
from pathlib import Path
from typing import Any

from ._kernels import host
from ._threads import default_threads
from ._version import __version__

AVAILABLE_ISAS = tuple(host.instruction_sets())

isa = os.environ.get("SGEMMCUBE_ISA", "").strip().lower() or AVAILABLE_ISAS[0]


def kernel() -> object:
    """Return the table of functions that the driver runs."""
    return _load(isa)


@cache
def _load(name: str) -> object:
    if name not in AVAILABLE_ISAS:
        raise ValueError(
            f"SGEMMCUBE_ISA={name!r} names no kernel that this CPU can run; "
            f"unset it, or choose from {', '.join(map(repr, AVAILABLE_ISAS))}"
        )
    return importlib.import_module(f"{__package__}._kernels.{name}").KERNEL


def info() -> dict[str, Any]:
    """Describe how products are computed here.

    The keys are "isa", the kernel in use; "available_isas", those that this CPU runs, fastest
    first; "openmp", whether the build has threads; "threads", what `threads=None` means at this
    moment; and "version".
    """
    kernel()
    return {
        "isa": isa,
        "available_isas": list(AVAILABLE_ISAS),
        "openmp": host.OPENMP,
        "threads": default_threads(),
        "version": __version__,
    }


def _program() -> str:
    """The script, or the module of `python -m`, that this process runs."""
    if sys.argv[:1] == ["-m"]:  # as it reads while that module's package is being imported
        return sys.orig_argv[-len(sys.argv)].removeprefix("-m")
    return "".join(sys.argv[:1])


# A bad choice fails the import, except under the command line, which reports it in one line.
if Path(_program()).name != __package__:
    kernel()
