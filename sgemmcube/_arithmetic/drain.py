"""The chunks of k after which an engine's accumulator is drained."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .arguments import require_count, require_integer

Drain = int | Sequence[int] | NDArray[np.integer[Any]]
"""One length for every chunk, or the length of each."""


def chunk_runs(drain: Drain, k: int) -> list[tuple[range, int]]:
    """Divide k into runs of chunks, each given as its part of k and the length of its chunks.

    The last chunk of a run may be shorter than the others.
    """
    if isinstance(drain, np.ndarray):
        drain = drain.tolist()
    if isinstance(drain, str | bytes) or not isinstance(drain, Sequence):
        return [(range(k), require_count("drain", drain) or k)]
    lengths = [require_integer("each length in drain", length) for length in drain]
    if min(lengths, default=1) < 1:
        raise ValueError(f"each length in drain must be at least 1, not {min(lengths)}")
    if sum(lengths) != k:
        raise ValueError(f"the lengths in drain add up to {sum(lengths)}, but k is {k}")

    runs: list[tuple[range, int]] = []
    part, chunk = range(0), 0
    for length in lengths:
        if length <= chunk and len(part) % chunk == 0:
            part = range(part.start, part.stop + length)
            runs[-1] = part, chunk
        else:
            part, chunk = range(part.stop, part.stop + length), length
            runs.append((part, chunk))
    return runs
