"""The ways to multiply that the experiments compare, as records that can travel to a worker."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sgemmcube import gemm, hgemm
from sgemmcube._arithmetic import MODES, EngineLike, round_up
from sgemmcube.ascend import Blocking
from sgemmcube.ascend._blocking import READINGS as READINGS
from sgemmcube.study.inputs import PAPER_BLOCKING, PAPER_K, Matrix
from sgemmcube.study.table import Cell, Row

Product = NDArray[np.floating[Any]]

PAPER_BOUND = "paper's bound"
"""What stands for a method in the rows that hold that bound."""

_SAMPLED_SHARE = 4
_HGEMM_OUTPUTS = {"HGEMM, FP16 out": np.float16, "HGEMM, FP32 out": np.float32}


@dataclass(frozen=True)
class Method:
    """SGEMM, an HGEMM, or a mode of `gemm` with its arithmetic options.

    `bk=None` is one block over all of k, and `n_fused=None` one group. A `sampled` method
    computes only the first quarter of C's rows and columns, whose bits do not depend on the rest.
    `labels` are the cells that tell this method from others; they are no part of its identity.
    """

    name: str
    scale_exponent: int = 12
    # The bits of "check", but an overflow is a result and not an exception.
    range_policy: str = "ignore"
    scheme: str = "fp16x3"
    engine: EngineLike = "cube"
    bk: int | None = PAPER_BLOCKING.bk
    n_fused: int | None = PAPER_BLOCKING.n_fused
    sampled: bool = False
    labels: Row = field(default_factory=dict, compare=False)

    def varied(self, **options: Any) -> "Method":  # noqa: ANN401
        """Change these options, and show them in the table."""
        return replace(self, **options).labelled(**options)

    def labelled(self, **labels: Cell) -> "Method":
        """Add cells to this method's rows."""
        return replace(self, labels={**self.labels, **labels})

    def multiply(self, a: Matrix, b: Matrix) -> Product:
        """Return the product. It takes one thread, since trials run side by side."""
        if self.name == "SGEMM":
            # Computed whole even for a sample: OpenBLAS sums small products in another order.
            rows, columns = sample(a, b) if self.sampled else (a, b)
            return (a @ b)[: len(rows), : columns.shape[1]]
        if self.sampled:
            a, b = sample(a, b)
        bk = self.bk or round_up(a.shape[1])
        options: dict[str, Any] = {
            "range_policy": self.range_policy,
            "engine": self.engine,
            "blocking": Blocking(bk=bk, n_fused=self.n_fused, device=None),
            "threads": 1,
        }
        if self.name in _HGEMM_OUTPUTS:
            return hgemm(a, b, dtype=_HGEMM_OUTPUTS[self.name], **options)
        return gemm(
            a, b, self.name, scale_exponent=self.scale_exponent, scheme=self.scheme, **options
        )


def sample(a: Matrix, b: Matrix) -> tuple[Matrix, Matrix]:
    """Return the first quarter of A's rows and of B's columns."""
    return a[: len(a) // _SAMPLED_SHARE], b[:, : b.shape[1] // _SAMPLED_SHARE]


SGEMM = Method("SGEMM")
HGEMMS = tuple(map(Method, _HGEMM_OUTPUTS))
EACH_MODE = tuple(map(Method, MODES))
PAPER_MODES = TERMWISE, ELEMENTWISE = Method("termwise"), Method("elementwise")


def as_read(method: Method, reading: str) -> Method:
    """Return `method` under one reading of Algorithm 1."""
    if reading == "per group":
        # With no groups, this reading never leaves its accumulator at all.
        method = replace(method, bk=PAPER_K if method.n_fused else None, n_fused=1)
    return method.labelled(reading=reading)
