# mypy: allow-untyped-calls
"""The private state of PyTorch's dispatcher: its layers, and a thread's two stacks of modes.

Before PyTorch calls a dispatch mode, it turns off every layer of its dispatcher above the mode, as
the operator has already passed those. But a kernel calls other operators, which have not. They
would ignore a lazy conjugation, read a ZeroTensor's absent memory, and escape autocast.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial, reduce
from operator import or_
from typing import Any

import torch

Mode = Any
KeySet = Any

_Key = torch._C.DispatchKey
_LAZY_VALUES = (_Key.Conjugate, _Key.Negative, _Key.ZeroTensor)
_AUTOCAST = ("AutocastCPU", "AutocastCUDA")
_VIEW_TRACKING = "ADInplaceOrView"
_set_excluded = torch._C._dispatch_tls_set_dispatch_key_excluded


def _key_set(*names: str) -> KeySet:
    return reduce(or_, (torch._C.DispatchKeySet(getattr(_Key, name)) for name in names))


_SNAPSHOT = _key_set("PythonTLSSnapshot")
AUTOCAST_KEYS = _key_set(*_AUTOCAST)


def resolve_lazy_values() -> None:
    """Turn on the layers for conjugated, negated and zero tensors, until the mode returns."""
    for key in _LAZY_VALUES:
        _set_excluded(key, False)


def writes_through_callees(operator: Any) -> bool:  # noqa: ANN401
    """Say whether an operator, such as `_foreach_add_`, leaves it to others to count its writes.

    By that count, autograd refuses a backward pass whose saved tensors have been overwritten.
    """
    name, has_kernel = operator.name(), torch._C._dispatch_has_kernel_for_dispatch_key
    is_mutable = operator._schema.is_mutable and torch._C._dispatch_has_kernel(name)
    return bool(is_mutable and not has_kernel(name, _VIEW_TRACKING))


def keys_left_to_callees(operator_name: str, with_view_tracking: bool) -> KeySet:
    """Return the layers that do nothing for this operator, and so stay on for those it calls."""
    has_kernel = torch._C._dispatch_has_kernel_for_dispatch_key
    # Autograd turns off view tracking below an operator that has a derivative of its own.
    names = (*_AUTOCAST, _VIEW_TRACKING) if with_view_tracking else _AUTOCAST
    if not torch._C._dispatch_has_kernel(operator_name):  # an operator of TorchScript alone
        return None
    skipped = [name for name in names if not has_kernel(operator_name, getattr(_Key, name))]
    return _key_set("Undefined", *skipped)


def call_with_keys(keys: KeySet, function: Callable[[], object]) -> object:
    """Call `function` with each of these layers as it was when the operator was called."""
    included = torch._C._dispatch_tls_local_include_set()
    excluded = torch._C._dispatch_tls_local_exclude_set()
    with torch._C._RestorePythonTLSSnapshot():
        excluded_by_caller = torch._C._dispatch_tls_local_exclude_set()
        # With its own layer on, the operators that `function` calls each take a new snapshot.
        turned_on = (keys - excluded_by_caller) | _SNAPSHOT
        with torch._C._ForceDispatchKeyGuard(included, excluded - turned_on):
            return function()


@dataclass(frozen=True)
class ModeStack:
    """A stack that can be edited anywhere. Lists run from its bottom to its top, which acts first.

    A mode's own `__enter__` and `__exit__` assume that modes leave in the order in which they came.
    Those of a dispatch mode also set flags of the whole process, which threads that leave in
    another order would leave set for good.
    """

    depth: Callable[[], int]
    at: Callable[[int], Mode]
    push: Callable[[Mode], None]
    pop: Callable[[], Mode]

    def modes(self) -> list[Mode]:
        return [self.at(i) for i in range(self.depth())]

    def without(self, kind: type) -> list[Mode]:
        return [mode for mode in self.modes() if not isinstance(mode, kind)]

    def assign(self, modes: Iterable[Mode]) -> None:
        for _ in range(self.depth()):
            self.pop()
        for mode in modes:
            self.push(mode)

    def remove(self, mode: Mode) -> None:
        self.assign([other for other in self.modes() if other is not mode])

    @contextmanager
    def holding(self, modes: Iterable[Mode]) -> Iterator[None]:
        """Put `modes` in the place of the present ones, for the length of a `with` statement."""
        before = self.modes()
        self.assign(modes)
        try:
            yield
        finally:
            self.assign(before)


DISPATCH_MODES = ModeStack(
    torch._C._len_torch_dispatch_stack,
    torch._C._get_dispatch_stack_at,
    torch._C._push_on_torch_dispatch_stack,
    partial(torch._C._pop_torch_dispatch_stack, None),
)
FUNCTION_MODES = ModeStack(
    torch._C._len_torch_function_stack,
    torch._C._get_function_stack_at,
    torch._C._push_on_torch_function_stack,
    torch._C._pop_torch_function_stack,
)
