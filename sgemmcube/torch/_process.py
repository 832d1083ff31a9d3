# mypy: allow-untyped-calls
"""Changes to the whole process, which the first block to open makes and the last to close undoes.

Each handles something that the modes cannot see. Except for the stance of `torch.compile`, each
acts only in a thread that is inside a block.
"""

import functools
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

import torch
from torch import Tensor
from torch.jit._builtins import _register_builtin

from sgemmcube.torch import _compiler, _recurrent, _transformer, _unseen
from sgemmcube.torch._modes import (
    current_interceptor,
    intercepting,
    not_intercepting,
    showing_function_mode,
)
from sgemmcube.torch._operators import find_obstacle, tensors_in

_lock = threading.Lock()
_undo = ExitStack()
_open_blocks = 0


@contextmanager
def prepared_process() -> Iterator[None]:
    """Keep the changes in place while any thread is inside a block."""
    global _open_blocks
    with _lock:
        if not _open_blocks:
            _undo.enter_context(torch.compiler.set_stance("force_eager"))  # or products are hidden
            for owner, name, wrap in (*_compiler.WRAPPERS, *_unseen.WRAPPERS):
                _replace(owner, name, wrap(getattr(owner, name)))
            _follow_new_threads()
            _follow_backward_passes()
            _allow_tensor_subclasses()
            _replace(torch.overrides, "has_torch_function", _has_torch_function)
            _decompose_fused_lstm()
        _open_blocks += 1
    try:
        yield
    finally:
        explain_if_impossible(sys.exception())
        with _lock:
            _open_blocks -= 1
            if not _open_blocks:
                _undo.close()


def _replace(owner: object, name: str, value: object) -> None:
    """Set an attribute, which `owner` may only inherit, until the last block closes."""
    if name in vars(owner):
        _undo.callback(setattr, owner, name, vars(owner)[name])
    else:
        _undo.callback(delattr, owner, name)
    setattr(owner, name, value)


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

    _replace(threading.Thread, "start", start_inside)


def _follow_backward_passes() -> None:
    """A function mode is off inside `backward`, where hooks and checkpoints run the user's code."""
    run = vars(torch.autograd)["_engine_run_backward"]

    def run_inside(*args: object, **kwargs: object) -> object:
        with showing_function_mode(True):
            return run(*args, **kwargs)

    _replace(torch.autograd, "_engine_run_backward", run_inside)


def _allow_tensor_subclasses() -> None:
    """Under a dispatch mode, new memory gets the class Tensor before a subclass can claim it."""
    new = Tensor.__new__

    def new_natively(cls: type, /, *args: object, **kwargs: object) -> object:
        with not_intercepting():
            return new(cls, *args, **kwargs)

    _replace(Tensor, "__new__", staticmethod(new_natively))


def explain_if_impossible(error: BaseException | None) -> None:
    """Add the cause to the error of `TensorBase.__new__`, which cannot be replaced likewise."""
    note = (
        "sgemmcube: PyTorch cannot do this under a dispatch mode, and so not while products are "
        "emulated. Make the tensor with torch.Tensor.__new__ or Tensor.as_subclass instead."
    )
    if not (isinstance(error, RuntimeError) and "already associated to a python" in str(error)):
        return
    if note not in getattr(error, "__notes__", ()):
        error.add_note(note)


def _has_torch_function(arguments: Sequence[object]) -> bool:
    """Let the transformer's layers take their native path. A trace must record the plain one."""
    is_tracing = torch.compiler.is_dynamo_compiling() or torch._C._is_tracing()
    if is_tracing or sys._getframe(1).f_code not in _transformer.CHOOSING_A_PATH:
        return bool(torch._C._has_torch_function(arguments))
    with showing_function_mode(False):
        return bool(torch._C._has_torch_function(arguments))


_register_builtin(_has_torch_function, "aten::has_torch_function")  # for `torch.jit.script`


@functools.cache
def _decompose_fused_lstm() -> object:
    """Take oneDNN's LSTM apart above autograd, so that oneDNN can stay on for other operators.

    This is never undone: removing a kernel would crash a thread that is about to run it.
    """
    fused = torch.ops.aten.mkldnn_rnn_layer.default

    def kernel(*args: Any) -> object:  # noqa: ANN401
        if current_interceptor() and not find_obstacle(tensors_in(args, {})):
            return _recurrent.lstm_layer(*args)
        return fused._op_dk(torch._C.DispatchKey.Autograd, *args)

    library = torch.library.Library("aten", "IMPL")
    library.impl(fused, torch.compiler.disable(kernel), "AutogradCPU")
    return library  # which the cache keeps alive, and with it the kernel
