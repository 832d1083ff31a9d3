"""An unchanged PyTorch model on the emulated arithmetic, and where it loses accuracy."""

# A product travels one way:
#
#   _modes          catch each of PyTorch's operators, and `_operators` says what to do with it
#   _convolution, _attention, _recurrent, _transformer      lower it to products of stacks
#   _products       hands each to `sgemmcube._tally`, which computes it on the tensors' own memory,
#                   and counts it under the name that `_sites` gives
#
# `_dispatcher`, `_process` and `_compiler` keep everything else as it is without the block, which
# `_run` opens. `_work` sizes what runs natively, and `_unseen` names what the block cannot see.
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

from sgemmcube._tally.model_report import Report
from sgemmcube.torch._compare import Comparison, compare
from sgemmcube.torch._run import Run, emulate

__all__ = ["Comparison", "Report", "Run", "compare", "emulate"]
