"""The range policies: what a product does about entries that its words do not hold.

    base.py             what `gemm` asks of a policy, which is all that "ignore" and "saturate" do
    check.py            "check": which checks run, and in what order
    rescale.py          "rescale"
    auto.py             "auto": the paper's product if it passes, and else the rescaled one

They share these:

    narrowing.py        the error for wider operands that FP32 cannot hold
    overflow.py         the errors for a word, and for a sum, that overflows
    search.py           the search for an entry of C that loses accuracy
    messages.py         the warnings
    special_values.py   IEEE's answer for inf and NaN

`_arithmetic/underflow.py` defines loss of accuracy, and `_kernels/passes/underflow.pyx` has the
search's inner loop.
"""

from .auto import Auto
from .base import Policy
from .check import CheckPolicy
from .rescale import Rescale

__all__ = ["POLICIES", "Policy"]

POLICIES = {
    "auto": Auto(),
    "check": CheckPolicy(),
    "ignore": Policy(),
    "saturate": Policy(),  # it differs in the split alone: see `Splitting.saturate`
    "rescale": Rescale(),
}
