# mypy: allow-untyped-calls
"""The parts of PyTorch that need its compiler, which a block turns off. They run natively.

`torch.cond` and the other higher-order operators compile their functions, to find the tensors that
those capture. Run eagerly, they would silently give such a tensor no gradient. They also trace
their functions on uninitialised memory, which could raise a false `RangeError`.
"""

import sys
import threading
from collections.abc import Callable
from functools import partial, wraps

import torch
import torch._dynamo

from sgemmcube.torch._modes import Function, current_interceptor, not_intercepting
from sgemmcube.torch._operators import HIGHER_ORDER, Operator

_HIGHER_ORDER_MODULES = ("torch._higher_order_ops.", "torch.nn.attention.flex_attention")
_stance_lock = threading.RLock()  # the stance belongs to the whole process


def _wrap_compile(original: Callable[..., Function]) -> Function:
    @wraps(original)
    def compile_(*args: object, **kwargs: object) -> object:
        compiled = original(*args, **kwargs)
        caller = sys._getframe(1).f_globals.get("__name__", "")
        if not caller.startswith(_HIGHER_ORDER_MODULES):
            return compiled
        _count(args[0].__module__.rpartition(".")[2])  # each operator has a module of its name
        return partial(_call_with_compiler, compiled)

    return compile_


def _wrap_export(original: Callable[..., Function]) -> Function:
    @wraps(original)
    def export(function: Function, *examples: object, **options: object) -> object:
        exported = _call_with_compiler(original, function, *examples, **options)
        return partial(_call_with_compiler, exported) if callable(exported) else exported

    return export


def _wrap_higher_order_call(original: Function) -> Function:
    def call(operator: Operator, /, *args: object, **kwargs: object) -> object:
        # This one runs an `autograd.Function` under `torch.func`, eagerly, so it can be emulated.
        if operator.name() == "custom_function_call" or not current_interceptor():
            return original(operator, *args, **kwargs)
        _count(operator.name())
        with not_intercepting():
            return original(operator, *args, **kwargs)

    return call


def _call_with_compiler(function: Function, /, *args: object, **kwargs: object) -> object:
    with _stance_lock, not_intercepting(), torch.compiler.set_stance("default"):
        return function(*args, **kwargs)


def _count(name: str) -> None:
    if interceptor := current_interceptor():
        interceptor.count_native(f"higher_order::{name}", HIGHER_ORDER)


WRAPPERS: list[tuple[object, str, Callable[..., Function]]] = [
    (torch, "compile", _wrap_compile),
    (torch._dynamo, "export", _wrap_export),
    (torch._ops.HigherOrderOperator, "__call__", _wrap_higher_order_call),
]
"""Each attribute that is replaced while a block is open, and what makes its replacement."""
