"""`gemm` for the report on a whole program, which also wants the operands' entries counted."""

from sgemmcube._arithmetic import Message
from sgemmcube._kernels.host import DefaultFloatEnvironment
from sgemmcube._kernels.records import OperandCounts

from .operands import FP32Array, Operands
from .options import Options
from .shortcut import multiply_small


def multiply_and_count(
    a: FP32Array, b: FP32Array, c: FP32Array, options: Options, counts: OperandCounts
) -> Message | None:
    """Write `gemm`'s product of two stacks to a contiguous `c`, and return its warning, if any.

    If `c` is a single matrix, it may be column-major.
    The kernel counts the entries as it splits them, so that each operand is read from memory once.
    The counts stay incomplete where "rescale" takes more than one product.
    """
    if multiply_small(a, b, options, c, counts) is not None:
        return None
    policy, arithmetic, execution = options
    with DefaultFloatEnvironment():
        return policy.compute(Operands(a, b, a, b, c.shape, counts), c, arithmetic, execution)
