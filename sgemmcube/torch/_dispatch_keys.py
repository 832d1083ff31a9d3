# mypy: allow-untyped-calls
"""Giving a kernel the dispatcher that it would have had without a mode.

Before PyTorch calls a dispatch mode, it turns off every layer of its dispatcher above the mode, as
the operator has already passed those. But a kernel calls other operators, which have not. They
would ignore a lazy conjugation, read a ZeroTensor's absent memory, and escape autocast.
"""

from collections.abc import Callable
from functools import reduce
from operator import or_
from typing import Any

import torch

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
