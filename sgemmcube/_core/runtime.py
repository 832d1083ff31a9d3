"""The instruction set that this process runs, chosen once, at import."""

import importlib
import os
from functools import cache
from types import ModuleType
from typing import Any

from sgemmcube._arithmetic import quoted
from sgemmcube._kernels import host, pool
from sgemmcube._version import __version__

from .scheduling.threads import default_threads

AVAILABLE_ISAS = tuple(host.instruction_sets())

isa = os.environ.get("SGEMMCUBE_ISA", "").strip().lower() or AVAILABLE_ISAS[0]


def kernel() -> object:
    """Return the table of functions that the driver runs."""
    return _load(isa).KERNEL


def int8_kernel() -> ModuleType:
    """Return the module that multiplies INT8 words."""
    return _load(isa, "int8.")


@cache
def _load(name: str, package: str = "") -> ModuleType:
    if name not in AVAILABLE_ISAS:
        raise ValueError(
            f"SGEMMCUBE_ISA={name!r} names no kernel that this CPU can run; "
            f"unset it, or choose from {quoted(AVAILABLE_ISAS)}"
        )
    return importlib.import_module(f"sgemmcube._kernels.{package}{name}")


def info() -> dict[str, Any]:
    """Describe how products are computed here.

    Returns
    -------
    dict
        "isa" is the kernel in use: "avx512", "avx2", "neon" or "portable". "available_isas" lists
        those that this CPU runs, fastest first. "openmp" is whether the build has threads,
        "threads" what ``threads=None`` means at this moment, and "version" the library's.

    Raises
    ------
    ValueError
        If the environment variable SGEMMCUBE_ISA, which is read at import, names a kernel that this
        CPU cannot run. Every call that needs a kernel then raises too.

    Examples
    --------
    >>> import sgemmcube
    >>> "portable" in sgemmcube.info()["available_isas"]
    True
    """
    kernel()
    return {
        "isa": isa,
        "available_isas": list(AVAILABLE_ISAS),
        "openmp": pool.OPENMP,
        "threads": default_threads(),
        "version": __version__,
    }


# A bad choice is left to fail the first call, where the caller, or the command line, can report it.
if isa in AVAILABLE_ISAS:
    kernel()
