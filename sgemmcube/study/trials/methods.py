"""The methods that the experiments compare, with what an accuracy trial adds to them."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sgemmcube import RangeError, gemm, hgemm
from sgemmcube._arithmetic import MODES
from sgemmcube.ascend import Blocking
from sgemmcube.ascend._blocking import READINGS as READINGS
from sgemmcube.ascend._blocking import Reading
from sgemmcube.methods import openblas_sgemm
from sgemmcube.methods._catalog import Function, Method, sgemm
from sgemmcube.study.table import Cell, TableRow
from sgemmcube.study.trials.inputs import PAPER_BLOCKING, PAPER_K, Matrix

Product = NDArray[np.floating[Any]]

PAPER_BOUND = "paper's bound"
"""The cell in the column "method" of the rows that hold the paper's error bound."""

KUNPENG = "Kunpeng SGEMM"
"""The paper's baseline: OpenBLAS on its host, the Kunpeng 920, which sums in blocks of 1024."""

GENERIC = "generic Arm SGEMM"
"""What another build of OpenBLAS runs on that host. It sums in blocks of 352.

At the paper's k that is more accurate. So it also stands in for a GPU's SGEMM, and no other method
gains from the weaker baseline.
"""

ALL_OF_K = 2**30
"""A block depth beyond any k, so that the accumulator is never drained."""

_SAMPLED_SHARE = 4


@dataclass(frozen=True)
class TrialMethod:
    """A `Method` as a trial runs it: on all of C or on a sample, and with labels for its rows.

    If it is `sampled`, only the first quarter of C's rows and columns is computed. The bits of
    `gemm` and `hgemm` do not depend on the rest; other methods choose their scales and words from
    the sample alone. `labels` are the table cells that tell this method from others. Equality
    ignores them, so that an error is measured once under however many labels.
    """

    method: Method
    sampled: bool = False
    labels: TableRow = field(default_factory=dict, compare=False)

    @property
    def name(self) -> str:
        """The cell in the column "method", unless a label replaces it."""
        return self.method.name

    def with_options(self, **options: object) -> "TrialMethod":
        """Change some of the function's options."""
        return replace(self, method=self.method.with_options(**options))

    def with_blocks(self, bk: int, n_fused: int | None) -> "TrialMethod":
        """Sum k in blocks of `bk`, and in groups of `n_fused` blocks. None is a single group."""
        return self.with_options(blocking=Blocking(bk=bk, n_fused=n_fused, device=None))

    def labelled(self, **labels: Cell) -> "TrialMethod":
        """Add cells to this method's rows."""
        return replace(self, labels={**self.labels, **labels})

    def varied(self, **options: Cell) -> "TrialMethod":
        """Change some options, and label the rows with their values."""
        return self.with_options(**options).labelled(**options)

    def multiply(self, a: Matrix, b: Matrix) -> Product:
        """Return the product, which is infinite if the operands lie outside the method's range."""
        rows, columns = sample(a, b) if self.sampled else (a, b)
        if self.method == LOCAL_SGEMM.method:
            # Computed whole even for a sample: OpenBLAS sums small products in another order.
            return self.method(a, b)[: len(rows), : columns.shape[1]]
        try:
            return self.method.run(rows, columns).product
        except RangeError:
            return np.full((len(rows), columns.shape[1]), np.inf)


def sample(a: Matrix, b: Matrix) -> tuple[Matrix, Matrix]:
    """Return the first quarter of A's rows and of B's columns."""
    return a[: len(a) // _SAMPLED_SHARE], b[:, : b.shape[1] // _SAMPLED_SHARE]


def under_reading(method: TrialMethod, reading: Reading) -> TrialMethod:
    """Return a mode of `gemm`, or an HGEMM, under one reading of the paper's Algorithm 1."""
    if reading == "per group":
        has_groups = method.method.options["blocking"].n_fused is not None
        method = method.with_blocks(PAPER_K if has_groups else ALL_OF_K, n_fused=1)
    return method.labelled(reading=reading)


def _on_the_cube(function: Function, name: str, **options: object) -> TrialMethod:
    # Every default is spelled out, so that a method varied to a default value stays equal.
    method = Method(function, Method(function).settings, label=name)
    # "ignore" has the bits of "check", but makes an overflow a result and not an exception.
    # One thread is enough, since trials run side by side.
    method = method.with_options(range_policy="ignore", threads=1, **options)
    return TrialMethod(method).with_blocks(PAPER_BLOCKING.bk, PAPER_BLOCKING.n_fused)


def _openblas(name: str, kernel: str) -> TrialMethod:
    return TrialMethod(Method(openblas_sgemm, {"kernel": kernel}, label=name).on_threads(1))


LOCAL_SGEMM = TrialMethod(Method(sgemm, label="SGEMM"))
"""This machine's BLAS. It is shown beside the others, but no verdict may rest on it."""
SGEMMS = _openblas(KUNPENG, "tsv110"), _openblas(GENERIC, "armv8"), LOCAL_SGEMM
HGEMMS = HGEMM_FP16_OUT, HGEMM_FP32_OUT = (
    _on_the_cube(hgemm, "HGEMM, FP16 out", dtype=np.float16),
    _on_the_cube(hgemm, "HGEMM, FP32 out", dtype=np.float32),
)
EACH_MODE = TERMWISE, ELEMENTWISE, _ = tuple(_on_the_cube(gemm, mode, mode=mode) for mode in MODES)
PAPER_MODES = TERMWISE, ELEMENTWISE
