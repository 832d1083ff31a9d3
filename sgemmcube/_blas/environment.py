"""The environment in which a program loads the client, and finds the server."""

import os
import re
import sys
import sysconfig
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from .protocol import LAPACK_VARIABLE, SOCKET_VARIABLE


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


def reference_lapack() -> str | None:
    """Return the path of the reference LAPACK, if it is where Debian and Ubuntu install it."""
    path = Path("/usr/lib", sysconfig.get_config_var("MULTIARCH") or "", "lapack/liblapack.so.3")
    return str(path) if path.is_file() else None


def usable_lapack(name: str) -> str:
    """Return the absolute path of a shared LAPACK. Only the client loads it, beside a BLAS."""
    path = Path(name).absolute()
    if not path.is_file():
        raise ValueError(f"{name}: no such file; --lapack takes the path of a shared library")
    content = path.read_bytes()
    if not (content.startswith(b"\x7fELF") and b"sgetrf_" in content):
        raise ValueError(f"{name} is not a shared LAPACK library, with sgetrf_ among its names")
    return str(path)


@contextmanager
def preloading_environment(
    library: Path, address: str, lapack: str | None
) -> Iterator[dict[str, str]]:
    """Yield this process's environment, with what the client needs. It holds for the block."""
    environment = dict(os.environ)
    environment.pop(LAPACK_VARIABLE, None)
    # In the C locale, Python changes LC_CTYPE for its own sake. The program gets the original.
    environment.pop("LC_CTYPE", None)
    if given := re.search(rb"(?:^|\0)LC_CTYPE=([^\0]*)", Path("/proc/self/environ").read_bytes()):
        environment["LC_CTYPE"] = os.fsdecode(given[1])
    environment |= {SOCKET_VARIABLE: address} | ({LAPACK_VARIABLE: lapack} if lapack else {})

    def prepend(variable: str, value: str) -> None:
        environment[variable] = ":".join(filter(None, [value, environment.get(variable)]))

    # AddressSanitizer refuses to be loaded second, though the client replaces nothing of its own.
    prepend("ASAN_OPTIONS", "verify_asan_link_order=0")
    with library.open("rb") as file:
        # LD_PRELOAD has no way to quote these characters.
        alias = f"/proc/{os.readlink('/proc/self')}/fd/{file.fileno()}"
        prepend("LD_PRELOAD", alias if re.search(r"[ :$]", str(library)) else str(library))
        yield environment
