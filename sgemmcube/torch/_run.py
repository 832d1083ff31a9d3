"""The block in which products are emulated."""

import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, Self

from sgemmcube._tally import Counters, MatrixProduct, Multiplier
from sgemmcube.torch._modes import Interceptor, intercepting
from sgemmcube.torch._process import prepared_process
from sgemmcube.torch._report import Report
from sgemmcube.torch._sites import Sites


def emulate(
    *,
    method: MatrixProduct | None = None,
    measure: bool = False,
    **options: Any,  # noqa: ANN401
) -> "Run":
    """Return a context in which PyTorch's float32 products on the CPU go through `gemm`.

    Parameters
    ----------
    method
        A function of two float32 matrices, to use instead of `gemm`. It takes no options here.
    measure
        Whether to find each product's error against FP64, and SGEMM's. That is much slower.
    options
        Any of `gemm`'s but `alpha`, `beta` and `out`. By default, `threads` follows PyTorch.

    Raises
    ------
    RangeError
        Inside the block, as `gemm` does, with the name of the layer.

    Warns
    -----
    RuntimeWarning
        Once, as the block ends, if a product ran natively. A `RangeWarning` goes to the report.
    """
    return Run(Multiplier(method, measure, options))


class Run:
    """What `emulate` returns. It may be entered again, and its report then covers every block."""

    __module__ = "sgemmcube.torch"

    def __init__(self, multiplier: Multiplier) -> None:
        self._multiplier = multiplier
        self._sites, self._counters = Sites(), Counters()
        self._blocks: list[ExitStack] = []

    def __enter__(self) -> Self:
        block = ExitStack()
        block.enter_context(self._emulating())
        self._blocks.append(block)
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        self._blocks.pop().close()
        # Where warnings are errors, this one must not take the place of the block's own.
        if kind is None and (names := self._counters.take_unannounced()):
            message = f"these ran natively, and were not emulated: {'; '.join(names)}"
            warnings.warn(message, RuntimeWarning, stacklevel=2)

    def report(self) -> Report:
        """Return what has been multiplied so far, with the worst first."""
        return self._multiplier.report(self._counters, Report)

    @contextmanager
    def _emulating(self) -> Iterator[None]:
        interceptor = Interceptor(self._multiplier, self._sites, self._counters)
        try:
            with prepared_process(), intercepting(interceptor):
                yield
        finally:
            interceptor.ended = True
