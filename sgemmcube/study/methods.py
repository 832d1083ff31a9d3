"""The ways to multiply that the experiments compare, as records that can travel to a worker."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sgemmcube import gemm, hgemm
from sgemmcube._arithmetic import MODES, round_up
from sgemmcube.ascend import Blocking
from sgemmcube.study.inputs import PAPER_BLOCKING, PAPER_K, Matrix
from sgemmcube.study.table import Cell, Row

_HGEMM_OUTPUTS = {"HGEMM, FP16 out": np.float16, "HGEMM, FP32 out": np.float32}


@dataclass(frozen=True)
class Method:
    """SGEMM, an HGEMM, or a mode of `gemm` with its arithmetic options.

    `bk=None` is one block over all of k, and `n_fused=None` one group. `labels` are the cells that
    tell this method from the others in a table; they play no part in its identity.
    """

    name: str
    scale_exponent: int = 12
    # The bits of "check", but an overflow is a result and not an exception.
    range_policy: str = "ignore"
    scheme: str = "fp16x3"
    engine: str = "cube"
    bk: int | None = PAPER_BLOCKING.bk
    n_fused: int | None = PAPER_BLOCKING.n_fused
    labels: Row = field(default_factory=dict, compare=False)

    def varied(self, **options: Any) -> "Method":  # noqa: ANN401
        """Change these options, and show them in the table."""
        return replace(self, **options).labelled(**options)

    def labelled(self, **labels: Cell) -> "Method":
        """Add cells to this method's rows."""
        return replace(self, labels={**self.labels, **labels})

    def multiply(self, a: Matrix, b: Matrix) -> NDArray[np.floating[Any]]:
        """Return the product. It takes one thread, since trials run side by side."""
        if self.name == "SGEMM":
            return a @ b
        if self.name in _HGEMM_OUTPUTS:
            return hgemm(a, b, dtype=_HGEMM_OUTPUTS[self.name], range_policy="ignore", threads=1)
        bk = self.bk or round_up(a.shape[1])
        return gemm(
            a,
            b,
            self.name,
            scale_exponent=self.scale_exponent,
            range_policy=self.range_policy,
            scheme=self.scheme,
            engine=self.engine,
            blocking=Blocking(bk=bk, n_fused=self.n_fused, device=None),
            threads=1,
        )


SGEMM = Method("SGEMM")
HGEMMS = tuple(map(Method, _HGEMM_OUTPUTS))
EACH_MODE = tuple(map(Method, MODES))
TERMWISE, ELEMENTWISE = Method("termwise"), Method("elementwise")

READINGS = ("per block", "per group")
"""How often Algorithm 1 starts its accumulator from zero. The paper can be read either way."""


def as_read(method: Method, reading: str) -> Method:
    """Return `method` under one reading of Algorithm 1."""
    if reading == "per group":
        method = replace(method, bk=PAPER_K, n_fused=1)
    return method.labelled(reading=reading)
