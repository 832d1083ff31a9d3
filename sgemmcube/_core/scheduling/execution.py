"""The options that say how a product is run: blocks, buffers and threads."""

from dataclasses import dataclass, replace
from typing import Self

from sgemmcube._arithmetic import Arithmetic, require_choice, require_count
from sgemmcube.ascend import Blocking
from sgemmcube.ascend._blocking import PIPELINES

_PAPERS_BLOCKING = Blocking()
# This gives the same bits. Schemes with fewer products need larger blocks to pay for packing.
LARGER_BLOCKING = replace(_PAPERS_BLOCKING, bm=352, bn=288, device=None)


@dataclass(frozen=True, eq=False)  # hashed by identity, which is quick
class Execution:
    """A checked combination of `gemm`'s scheduling options."""

    blocking: Blocking
    may_keep_b: bool
    """Whether B may be split once for many block rows. It may not under a given blocking."""
    double_buffered: bool
    threads: int | None

    @classmethod
    def from_options(
        cls, arithmetic: Arithmetic, blocking: object, pipeline: object, threads: object
    ) -> Self:
        """Check the options, and fill in the default blocking."""
        may_keep_b = blocking is None
        if blocking is None:
            blocking = LARGER_BLOCKING if len(arithmetic.scheme.products) < 3 else _PAPERS_BLOCKING
        if not isinstance(blocking, Blocking):
            raise TypeError(f"blocking must be a sgemmcube.Blocking or None, not {blocking!r}")
        double_buffered = require_choice("pipeline", pipeline, PIPELINES) == "double"
        return cls(blocking, may_keep_b, double_buffered, require_count("threads", threads))
