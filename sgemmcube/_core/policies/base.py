"""What `gemm` asks of a range policy, with the answers of one that guards nothing."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sgemmcube._arithmetic import Arithmetic, Message
from sgemmcube._core.dispatch import multiply
from sgemmcube._core.execution import Execution
from sgemmcube._core.operands import FP32Array, Operands, as_fp32
from sgemmcube._kernels.driver import HarmTest


class Policy:
    """Run the formulas as they stand, and say nothing."""

    refuses_overflow = False
    """Whether a finite number too large for FP32 is an error, and not inf."""
    multiplies_plainly = True
    """Whether it starts with one product of the operands as they are."""

    def read(self, a: ArrayLike, b: ArrayLike) -> Operands:
        """Return the operands in FP32."""
        refuse = self.refuses_overflow
        return Operands.pair(as_fp32("a", a, refuse), as_fp32("b", b, refuse))

    def is_uneventful(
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

    def quick_test(self, arithmetic: Arithmetic, execution: Execution, k: int) -> HarmTest | None:
        """Return the test that, if a plain product passes it, leaves nothing more to be done."""
        return None

    def review_rounding(self, c: FP32Array, rounded: NDArray[np.float16]) -> Message | None:
        """Return what the caller should be warned of, once `hgemm` has rounded C to FP16."""
        return None

    def _multiply(
        self, operands: Operands, c: FP32Array, arithmetic: Arithmetic, execution: Execution
    ) -> Message | None:
        """The same as `compute`, where no axis is empty."""
        multiply(operands.a, operands.b, c, arithmetic, execution)
        return None
