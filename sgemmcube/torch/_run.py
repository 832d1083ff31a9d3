"""The block in which products are emulated."""

import os
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any, Self

from sgemmcube._tally import MatrixProduct, Multiplier, NativeRow, SharedCounts
from sgemmcube._tally.model_report import Report
from sgemmcube.torch._modes import Interceptor, intercepting
from sgemmcube.torch._process import prepared_process
from sgemmcube.torch._sites import LayerNames
from sgemmcube.torch._unseen import EarlierWorkers

_open_counts: list[SharedCounts] = []


def emulate(
    *,
    method: MatrixProduct | None = None,
    measure: bool | None = None,
    **options: Any,  # noqa: ANN401
) -> "Run":
    """Return a context in which PyTorch's float32 products on the CPU go through `gemm`.

    Inside the block, ``a @ b`` has exactly the bits of `sgemmcube.gemm`, forward and backward.
    Leaving the block, also by an exception, restores everything. Of two nested blocks, the inner
    one decides. Threads that start inside the block are in it, and so are forked processes. The
    verdict names any other thread or Python process that may have multiplied meanwhile.

    Parameters
    ----------
    method : callable, optional
        A function to use instead of `gemm`, such as one of `sgemmcube.methods`. It gets two
        read-only float32 matrices, and its result is rounded to float32. A function of your own
        is called for each pair of matrices in a stack. Bind options with `functools.partial`.
    measure : bool, optional
        Whether to find each product's error, which is several times slower. By default that is
        done wherever no error bound is proved: for any `method`, for other words, engines and
        modes, under "ignore" and "saturate", and under "check" for the calls that warn.
    **options : dict
        Any of `gemm`'s options but `alpha`, `beta` and `out`, and none with a `method`.
        By default, `threads` follows ``torch.get_num_threads()``.

    Returns
    -------
    Run
        The context manager, whose `Run.report` says what was multiplied.

    Raises
    ------
    RangeError
        Inside the block, where `gemm` raises it, as under "check". The message starts with the
        layer and direction.
    TypeError, ValueError
        At once, for options that `gemm` refuses or that do not apply here.

    Warns
    -----
    RuntimeWarning
        Once, as the block ends, if a product ran natively. A `RangeWarning` is never issued:
        the report counts it.

    Examples
    --------
    >>> import torch
    >>> import sgemmcube
    >>> a, b = torch.randn(8, 64), torch.randn(64, 4)
    >>> with sgemmcube.torch.emulate(mode="elementwise") as run:
    ...     c = a @ b
    >>> bool((c.numpy() == sgemmcube.gemm(a, b, mode="elementwise")).all())
    True
    >>> [(row.calls, row.shapes) for row in run.report().rows]
    [(1, ((8, 64, 4),))]
    """
    return Run(Multiplier(method, measure, options))


class Run:
    """The context manager that `emulate` returns.

    It may be entered again, and its report then covers every block.

    Parameters
    ----------
    multiplier : object
        The arithmetic, which `emulate` makes from its arguments. Call that, and not this class.
    """

    __module__ = "sgemmcube.torch"

    def __init__(self, multiplier: Multiplier) -> None:
        self._multiplier = multiplier
        self._sites, self._counts = LayerNames(), SharedCounts()
        self._earlier_workers: list[EarlierWorkers] = []
        self._native_rows: set[NativeRow] = set()
        self._blocks: list[tuple[int, ExitStack]] = []

    def __enter__(self) -> Self:
        block = ExitStack()
        block.enter_context(self._emulating())
        self._blocks.append((threading.get_ident(), block))
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        # PyTorch's modes belong to a thread, so each thread closes the block that it opened last.
        own = [entry for entry in self._blocks.copy() if entry[0] == threading.get_ident()]
        self._blocks.remove(entry := (own or self._blocks)[-1])
        entry[1].close()
        # Where warnings are errors, this one must not take the place of the block's own.
        if kind is None and (rows := self._new_native_rows()):
            warnings.warn(self.report()._on_native_calls(rows), RuntimeWarning, stacklevel=2)

    def report(self) -> Report:
        """Return what has been multiplied so far. Call it at any time, also inside the block.

        Returns
        -------
        Report
            A row for each layer and direction, with the worst first. Its size depends on the
            model, and not on the number of steps.
        """
        self._note_earlier_workers()
        counters, unseen = self._counts.merged()
        return self._multiplier.report(counters, Report, unseen=unseen)

    @contextmanager
    def _emulating(self) -> Iterator[None]:
        interceptor = Interceptor(self._multiplier, self._sites, self._counts)
        self._earlier_workers.append(earlier_workers := EarlierWorkers())
        _open_counts.append(self._counts)
        try:
            with prepared_process(), intercepting(interceptor):
                yield
        finally:
            interceptor.end.time = time.monotonic()
            _open_counts.remove(self._counts)
            self._note_earlier_workers()
            self._earlier_workers.remove(earlier_workers)

    def _note_earlier_workers(self) -> None:
        for earlier_workers in self._earlier_workers.copy():
            for name in earlier_workers.active_since():
                self._counts.add_unseen(name)

    def _new_native_rows(self) -> list[NativeRow]:
        """Return those that have had calls since this was last asked."""
        rows = self._counts.merged()[0].native_rows()
        earlier, self._native_rows = self._native_rows, set(rows)
        return [row for row in rows if row not in earlier]


def _for_open_blocks(action: Callable[[SharedCounts], None]) -> None:
    for counts in _open_counts.copy():
        action(counts)


os.register_at_fork(
    before=partial(_for_open_blocks, SharedCounts.prepare_for_fork),
    after_in_child=partial(_for_open_blocks, SharedCounts.become_worker),
)
