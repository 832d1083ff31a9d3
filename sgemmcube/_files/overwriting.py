"""Which files may be written over. Every writer asks here, before it starts its work."""

import errno
import json
import os
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from sgemmcube._files.atomic import standard_stream

_LARGEST_DOCUMENT = 2**27  # bytes; results.json has under 2**23


def refuse_to_lose(
    path: str | os.PathLike[str],
    *,
    inputs: Iterable[str] = (),
    is_ours: Callable[[Path], bool] | None = None,
    advice: str = "choose another name",
) -> None:
    """Raise FileExistsError if writing `path` would destroy a file that the user may need.

    That is any of `inputs`, under whatever name. With `is_ours`, it is also any file with contents
    that this function does not take for our own earlier output.
    """
    if os.path.isdir(path):
        raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR), os.fspath(path))
    if os.path.exists(path) and not os.path.isfile(path):
        return  # a pipe or a device
    cause = None
    if same := [name for name in inputs if _is_same_file(path, name)]:
        cause = f"this would write over {same[0]}, which the command also uses"
    elif is_ours and _has_contents_to_lose(path) and not is_ours(Path(path)):
        cause = "this file would be lost, and is not known as this command's earlier output"
    if cause:
        raise FileExistsError(errno.EEXIST, f"{cause}; {advice}", os.fspath(path))


def stored_document(path: Path) -> dict[str, Any]:
    """Return the JSON object in a file, or an empty one if there is none or it is damaged."""
    if not path.is_file() or path.stat().st_size > _LARGEST_DOCUMENT:
        return {}
    try:
        document = json.loads(path.read_bytes())
    except (ValueError, RecursionError):
        return {}
    return document if isinstance(document, dict) else {}


def _is_same_file(path: str | os.PathLike[str], other: str) -> bool:
    if os.path.exists(path) and os.path.exists(other):
        return os.path.samefile(path, other)
    return os.path.realpath(path) == os.path.realpath(other)


def _has_contents_to_lose(path: str | os.PathLike[str]) -> bool:
    return os.path.exists(path) and os.path.getsize(path) > 0 and standard_stream(path) is None
