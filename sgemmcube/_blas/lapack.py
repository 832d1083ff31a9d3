"""Where the reference LAPACK is. Only the client loads it, beside the program's BLAS."""

import platform
from pathlib import Path

KEEP_OWN = "none"
"""The value of --lapack that leaves the program its own."""

PACKAGES = {
    32: "apt-get install liblapack3, or dnf install lapack",
    64: "apt-get install liblapack64-3, or dnf install lapack64",
}
"""How to get it, by the bits of its integers."""


def reference_lapack(bits: int) -> str | None:
    """Return its path on Debian, openSUSE or Fedora and their kin, if it is installed."""
    name = "lapack64" if bits == 64 else "lapack"
    folders = f"/usr/lib/{platform.machine()}-linux-gnu/{name}", f"/usr/lib64/{name}", "/usr/lib64"
    for folder in folders:
        path = Path(folder, f"lib{name}.so.3")
        target = path.resolve()  # some systems make the name a link to an optimised library
        is_own_file = target.parent == path.parent.resolve() and target.name.startswith(path.name)
        if path.is_file() and is_own_file:
            return str(path)
    return None


def usable_lapack(name: str) -> str:
    """Return the value of --lapack for the client: an absolute path, or `KEEP_OWN`."""
    if name == KEEP_OWN:
        return name
    path = Path(name).absolute()
    if not path.is_file():
        raise ValueError(
            f"{name}: no such file; --lapack takes the path of a shared library, or {KEEP_OWN}"
        )
    content = path.read_bytes()
    if not (content.startswith(b"\x7fELF") and b"sgetrf_" in content):
        raise ValueError(f"{name} is not a shared LAPACK library, with sgetrf_ among its names")
    return str(path)
