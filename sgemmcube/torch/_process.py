"""Process-wide settings, which the first block to open changes and the last to close restores."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import torch

from sgemmcube.torch._modes import current_interceptor, intercepting

_lock = threading.Lock()
_undo = ExitStack()
_open_blocks = 0


@contextmanager
def prepared_process() -> Iterator[None]:
    """Keep the settings changed while any thread is inside a block."""
    global _open_blocks
    with _lock:
        if not _open_blocks:
            _avoid_fusion()
            _follow_new_threads()
        _open_blocks += 1
    try:
        yield
    finally:
        with _lock:
            _open_blocks -= 1
            if not _open_blocks:
                _undo.close()


def _avoid_fusion() -> None:
    """Compiled code, the transformer's fast path and oneDNN's LSTM all hide their products."""
    _undo.enter_context(torch.compiler.set_stance("force_eager"))
    attention = torch.backends.mha
    _undo.callback(attention.set_fastpath_enabled, attention.get_fastpath_enabled())
    attention.set_fastpath_enabled(False)
    _undo.callback(torch._C._set_mkldnn_enabled, torch._C._get_mkldnn_enabled())
    torch._C._set_mkldnn_enabled(False)


def _follow_new_threads() -> None:
    """PyTorch's modes belong to one thread, so a new thread enters those of its parent."""
    start = threading.Thread.start

    def start_inside(thread: threading.Thread) -> None:
        if (interceptor := current_interceptor()) and thread.ident is None:
            run = thread.run

            def run_inside() -> None:
                del vars(thread)["run"]
                with intercepting(interceptor):
                    run()

            vars(thread)["run"] = run_inside
        start(thread)

    _undo.callback(setattr, threading.Thread, "start", start)
    threading.Thread.start = start_inside  # type: ignore[assignment, method-assign]
