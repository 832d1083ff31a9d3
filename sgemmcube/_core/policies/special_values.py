"""IEEE's answer for inf and NaN, which the split alone would not give: inf - inf is NaN."""

import numpy as np

from sgemmcube._arithmetic import CUBE, SCHEMES, Arithmetic, Splitting
from sgemmcube._core.operands import FP32Array
from sgemmcube._core.scans import column_statistics, in_slabs, marked_columns
from sgemmcube._core.scheduling.dispatch import multiply
from sgemmcube._core.scheduling.execution import Execution

_SIGN = Splitting(words=1, scale_exponent=0, signs_only=True)
_PRODUCT_OF_SIGNS = Arithmetic("elementwise", SCHEMES["fp16x1"], CUBE, (_SIGN, _SIGN))
"""Its result has inf and NaN exactly where IEEE's product has them."""


def restore_special_values(a: FP32Array, b: FP32Array, c: FP32Array, execution: Execution) -> None:
    """Give IEEE's answer to each entry of `c` whose row of `a` or column of `b` is not finite."""
    for left, right, product in ((a, b, c), (b.mT, a.mT, c.mT)):
        special = marked_columns(column_statistics(left.mT).not_finite)
        for rows in in_slabs(special, max(right.shape[-2:])):
            entries = product[..., rows, :]
            answers = np.empty(entries.shape, np.float32)
            multiply(left[..., rows, :], right, answers, _PRODUCT_OF_SIGNS, execution)
            product[..., rows, :] = np.where(np.isfinite(answers), entries, answers)
