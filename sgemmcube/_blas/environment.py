"""The environment in which a program loads the client, and finds the server."""

import ctypes
import os
import re
import sys
import sysconfig
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from .lapack import reference_lapack
from .protocol import VARIABLE_PREFIX, path_of_descriptor
from .server import Server


class Routing(NamedTuple):
    """Which calls the client sends to the server, and which LAPACK makes them."""

    lapack: str | None = None
    """As from `usable_lapack`. None takes the reference LAPACK, where it is installed."""
    min_size: int = 0
    fp64: bool = False


def client_library() -> Path:
    """Return the library to preload, or raise ValueError with the reason why there is none."""
    if sys.platform != "linux":
        raise ValueError(
            "blas runs only on Linux: it needs that system's LD_PRELOAD and sealed memory files"
        )
    library = Path(__file__).parent / "client" / f"preload{sysconfig.get_config_var('EXT_SUFFIX')}"
    if not library.is_file():
        raise ValueError(
            "the library that blas preloads was not built: it needs glibc 2.27 or later, on "
            "x86-64 or AArch64; on such a system, install sgemmcube again"
        )
    return library


@contextmanager
def preloading_environment(
    library: Path, server: Server, routing: Routing
) -> Iterator[dict[str, str]]:
    """Yield this process's environment, with what the client needs. It holds for the block."""
    environment = own_environment()

    def prepend(variable: str, value: str) -> None:
        environment[variable] = ":".join(filter(None, [value, environment.get(variable)]))

    with library.open("rb") as file:
        # LD_PRELOAD has no way to quote these characters.
        needs_alias = re.search(r"[ :$]", str(library))
        client = path_of_descriptor(file.fileno()) if needs_alias else str(library)
        settings = {  # client/settings.c reads them
            "CLIENT": client,
            "SOCKET": server.address,
            "RECORDS": path_of_descriptor(server.table.descriptor),
            "TOKEN": server.table.token,
            "LAPACK": routing.lapack,
            "LAPACK_32": reference_lapack(32),
            "LAPACK_64": reference_lapack(64),
            "MIN_SIZE": routing.min_size,
            "FP64": routing.fp64,
            "MAY_POLL": server.may_poll,
        }
        environment |= {VARIABLE_PREFIX + name: str(x) for name, x in settings.items() if x}
        prepend("LD_PRELOAD", client)
        # AddressSanitizer refuses to be loaded second, though the client replaces none of its own.
        prepend("ASAN_OPTIONS", "verify_asan_link_order=0")
        yield environment


def own_environment() -> dict[str, str]:
    """Return the environment in which a program runs natively.

    If this process is itself under `sgemmcube blas`, it leaves that run here, and so do its
    children: the inner command serves them.
    """
    environment = {k: v for k, v in os.environ.items() if not k.startswith(VARIABLE_PREFIX)}
    if outer_client := os.environ.get(f"{VARIABLE_PREFIX}CLIENT"):
        preloaded = re.split("[ :]", environment.get("LD_PRELOAD", ""))
        environment["LD_PRELOAD"] = ":".join(x for x in preloaded if x != outer_client)
    if exempt := getattr(ctypes.CDLL(None), "sgemmcube_exempt_process", None):
        exempt()
    # In the C locale, Python changes LC_CTYPE for its own sake. The program gets the original.
    environment.pop("LC_CTYPE", None)
    if given := re.search(rb"(?:^|\0)LC_CTYPE=([^\0]*)", Path("/proc/self/environ").read_bytes()):
        environment["LC_CTYPE"] = os.fsdecode(given[1])
    return environment
