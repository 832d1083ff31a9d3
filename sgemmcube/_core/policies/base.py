"""What `gemm` asks of a range policy, with defaults that check nothing."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sgemmcube._arithmetic import Arithmetic, Message
from sgemmcube._arithmetic.errors import OR_IGNORE
from sgemmcube._core.operands import FP32Array, Operands, as_fp32
from sgemmcube._core.scheduling.dispatch import multiply
from sgemmcube._core.scheduling.execution import Execution
from sgemmcube._kernels.passes.underflow import LossSearch

from .narrowing import read_in_range


class Policy:
    """Apply the formulas as they stand, with no error or warning."""

    checks_range = False
    """Whether it is an error that FP32 cannot hold a wider number, which would be inf or zero."""
    shifts_operands = False
    """Whether it shifts the rows of A and the columns of B before they are split."""

    def read(self, a: ArrayLike, b: ArrayLike) -> Operands:
        """Return the operands in FP32."""
        if self.checks_range:
            return read_in_range(a, b, OR_IGNORE)
        return Operands.pair(as_fp32("a", a, False), as_fp32("b", b, False))

    def can_write_in_place(
        self, operands: Operands, arithmetic: Arithmetic, execution: Execution
    ) -> bool:
        """Say whether `compute` will write C just once, and neither raise nor warn."""
        return True

    def compute(
        self, operands: Operands, result: FP32Array, arithmetic: Arithmetic, execution: Execution
    ) -> Message | None:
        """Fill `result` with the product, and return what the caller should be warned of."""
        c = operands.as_matrices(result)
        if c.size and operands.a.size:
            return self._multiply(operands, c, arithmetic, execution)
        c[...] = 0
        return None

    def expects_failure(self, a: FP32Array, b: FP32Array, arithmetic: Arithmetic) -> bool:
        """Guess from a few entries whether the paper's product would be computed in vain."""
        return False

    def shortcut_search(
        self, arithmetic: Arithmetic, execution: Execution, k: int
    ) -> LossSearch | None:
        """Return the search that must clear a product on `gemm`'s shortcut, if there is one."""
        return None

    def check_rounding(self, c: FP32Array, rounded: NDArray[np.float16]) -> Message | None:
        """Return what the caller should be warned of, once `hgemm` has rounded C to FP16."""
        return None

    def _multiply(
        self, operands: Operands, c: FP32Array, arithmetic: Arithmetic, execution: Execution
    ) -> Message | None:
        """Do the work of `compute`, for a product with no empty axis."""
        multiply(operands.a, operands.b, c, arithmetic, execution, counts=operands.counts)
        return None
