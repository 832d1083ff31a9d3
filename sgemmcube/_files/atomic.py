"""Writing a file so that a failure leaves the old one as it was."""

import errno
import os
import secrets
import shutil
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from sgemmcube._host.termination import cleanup_before_termination


@contextmanager
def atomic_write(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Yield a binary file that takes the place of `path` once the block ends without an error.

    As with `open`, a symbolic link is followed, an existing file keeps its owner, group and
    permissions, and a read-only one is refused. A device or a pipe cannot be replaced, so it is
    written directly. So is a file that takes stdout or stderr, which keeps what was printed.
    """
    if (descriptor := standard_stream(path)) is not None:
        with open(descriptor, "wb", closefd=False) as stream:
            yield stream
        return
    if os.path.exists(path) and not os.path.isfile(path):
        with open(path, "wb") as stream:
            yield stream
        return
    with cleanup_before_termination(), _replacement(path) as file:
        yield file


def standard_stream(path: str | os.PathLike[str]) -> int | None:
    """Return the descriptor of stdout or stderr, if `path` names the file that it goes to."""
    for descriptor in (1, 2):
        with suppress(OSError):
            if os.path.samestat(os.stat(path), os.fstat(descriptor)):
                return descriptor
    return None


@contextmanager
def _replacement(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    target = Path(os.path.realpath(path))
    temporary = target.with_name(f".sgemmcube-{secrets.token_hex(8)}.tmp")
    try:
        if target.exists() and not os.access(target, os.W_OK):
            raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))
        with open(temporary, "xb") as file:
            if target.exists():
                _copy_owner(target, file.fileno())
                shutil.copymode(target, temporary)
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(temporary, target)
    except OSError as error:
        if error.errno and error.filename in (None, str(temporary)):
            error.filename = os.fspath(path)  # the temporary name means nothing to the user
        raise
    finally:
        if os.path.exists(temporary):
            temporary.unlink()


def _copy_owner(target: Path, temporary: int) -> None:
    """Copy the group and then the owner, or warn. Only root may change a file's owner."""
    old = target.stat()
    for owner, group in ((-1, old.st_gid), (old.st_uid, -1)):
        if _owners(os.fstat(temporary)) != _owners(old):
            with suppress(OSError):
                os.fchown(temporary, owner, group)
    if (new := _owners(os.fstat(temporary))) != _owners(old):
        message = f"{target} will belong to {new}; only root could keep it with {_owners(old)}"
        warnings.warn(message, stacklevel=1)


def _owners(status: os.stat_result) -> str:
    return f"user {status.st_uid} and group {status.st_gid}"
