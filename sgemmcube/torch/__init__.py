"""An unchanged PyTorch model on the emulated arithmetic, and where it loses accuracy."""

# A product travels one way:
#
#   _modes          catch each of PyTorch's operators, and `_operators` says what to do with it
#   _products, _convolution, _attention, _recurrent     lower it to products of stacks of matrices
#   _multiplier     hands each to `sgemmcube._tally`, which computes it on the tensors' own memory,
#                   and counts it under the name that `_sites` gives, for `_report`
#
# `_dispatch_keys`, `_process`, `_compiler` and `_transformer` keep everything else as it is without
# the block. `_counts` gathers the counts of worker processes, and `_unseen` names what is missed.
# `_compare` runs a whole model that way under each arithmetic, and measures it against float64.

try:
    import torch as _torch  # noqa: F401
except ModuleNotFoundError as error:
    if error.name != "torch":
        raise
    raise ModuleNotFoundError(
        'sgemmcube.torch needs PyTorch; in a clone of sgemmcube, run: pip install ".[torch]"',
        name="torch",
    ) from None

from sgemmcube.torch._compare import Comparison, compare
from sgemmcube.torch._report import Report
from sgemmcube.torch._run import Run, emulate

__all__ = ["Comparison", "Report", "Run", "compare", "emulate"]
