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


@contextmanager
def atomic_write(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Yield a binary file that takes the place of `path` once the block ends without an error.

    As with `open`, a symbolic link is followed, an existing file keeps its owner, group and
    permissions, and a read-only one is refused. A device or a pipe cannot be replaced, so it is
    written directly.
    """
    if os.path.exists(path) and not os.path.isfile(path):
        with open(path, "wb") as stream:
            yield stream
        return

    target = Path(os.path.realpath(path))
    draft = target.with_name(f".sgemmcube-{secrets.token_hex(8)}.tmp")
    try:
        if target.exists() and not os.access(target, os.W_OK):
            raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))
        with open(draft, "xb") as file:
            if target.exists():
                _copy_owner(target, file.fileno())
                shutil.copymode(target, draft)
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    except OSError as error:
        if error.errno and error.filename in (None, str(draft)):
            error.filename = os.fspath(path)  # the draft's name would mean nothing to the user
        raise
    finally:
        if os.path.exists(draft):
            draft.unlink()


def _copy_owner(target: Path, draft: int) -> None:
    """Only root may give a file away, but a member of its group may still keep that."""
    old = target.stat()
    for owner, group in ((-1, old.st_gid), (old.st_uid, -1)):
        if _owners(os.fstat(draft)) != _owners(old):
            with suppress(OSError):
                os.fchown(draft, owner, group)
    if (new := _owners(os.fstat(draft))) != _owners(old):
        message = f"{target} will belong to {new}; only root could keep it with {_owners(old)}"
        warnings.warn(message, stacklevel=1)


def _owners(status: os.stat_result) -> str:
    return f"user {status.st_uid} and group {status.st_gid}"
