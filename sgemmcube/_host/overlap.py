"""Whether writing one array can change another, even from a different address."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.array_utils import byte_bounds
from numpy.typing import NDArray

_MAPPINGS = Path("/proc/self/maps")
_MIN_BYTES_TO_CHECK = 2**22  # copying a smaller array is quicker than reading the mappings


class _Extent(NamedTuple):
    file: tuple[bytes, bytes]  # device and inode
    start: int
    end: int


def may_overlap(target: NDArray[Any], source: NDArray[Any]) -> bool:
    """Like `numpy.may_share_memory`, but also True where one file may be mapped twice."""
    if np.may_share_memory(target, source):
        return True
    if _is_allocated_by_numpy(target) or _is_allocated_by_numpy(source):
        return False
    if target.nbytes < _MIN_BYTES_TO_CHECK:
        return True
    try:
        mappings = _MAPPINGS.read_bytes().split(b"\n")[:-1]
    except OSError:
        return True
    read = _extents(source, mappings)
    return any(
        x.file == y.file and x.start < y.end and y.start < x.end
        for x in _extents(target, mappings)
        for y in read
    )


def _is_allocated_by_numpy(array: NDArray[Any]) -> bool:
    while isinstance(array.base, np.ndarray):
        array = array.base
    return array.flags.owndata


def _extents(array: NDArray[Any], mappings: list[bytes]) -> list[_Extent]:
    """Return the byte ranges of files, or of shared memory, that lie behind an array."""
    low, high = byte_bounds(array)
    extents = []
    for mapping in mappings:
        addresses, _, offset, device, inode = mapping.split()[:5]
        first, end = (int(address, 16) for address in addresses.split(b"-"))
        if first < high and low < end and (device, inode) != (b"00:00", b"0"):
            shift = int(offset, 16) - first
            extents.append(
                _Extent((device, inode), max(low, first) + shift, min(high, end) + shift)
            )
    return extents
