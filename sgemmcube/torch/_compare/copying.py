# mypy: allow-subclassing-any, allow-untyped-calls
"""Copies of a model and its inputs that behave as the originals do.

`copy.deepcopy` alone will not do. It refuses a tensor that autograd computed. And once each tensor
is converted to another dtype, a write to a view no longer reaches the tensor that it views.
"""

import copy
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn
from torch.overrides import TorchFunctionMode
from torch.utils._pytree import tree_leaves

from sgemmcube.torch._operators import has_own_kernels

Inputs = tuple[tuple[Any, ...], dict[str, Any]]
Convert = Callable[[Tensor], Tensor]


class Copies:
    """A copy of a model and of its inputs, rounded to float32 and then passed to `widen`."""

    def __init__(self, model: nn.Module, inputs: Inputs, widen: Convert) -> None:
        def convert(x: Tensor) -> Tensor:
            if x.is_floating_point() or x.is_complex():
                x = x.to(torch.complex64 if x.is_complex() else torch.float32)
            return widen(x)

        # As under `Module.float`, a tensor that the model has not registered is not rounded.
        registered = [*model.parameters(), *model.buffers()]
        ids = set(map(id, registered))
        memo: dict[int, Any] = {}
        self.model = _deep_copy(model, "the model", memo, lambda x: convert if x in ids else widen)
        converted = {id(x) for x in memo.values() if not isinstance(x, nn.Parameter)}
        self.model._apply(lambda x: x if id(x) in converted else convert(x))
        self.args, self.kwargs = _deep_copy(inputs, "an input", memo, lambda _: convert)

        # TorchScript's copies are not in the memo, and under `no_grad` they lose this flag.
        copies = [*self.model.parameters(), *self.model.buffers()]
        for original, copied in zip(registered, copies, strict=True):
            if id(original) not in memo:
                memo[id(original)] = copied.requires_grad_(original.requires_grad)

        self._separated: list[tuple[Any, Any]] = []
        originals = {id(x): x for x in (*registered, *memo.get(id(memo), ()))}
        for group in _overlapping(originals.values()):
            self._share_what_can_be_shared(group, memo)

    def refuse_lost_writes(self) -> None:
        """Raise if a run wrote to memory that is shared in the originals, but not in the copies."""
        for copied, before in self._separated:
            if not ((copied == before) | (before != before)).all():
                raise ValueError(
                    "compare runs on copies, but the model writes to memory that it also holds as "
                    "a NumPy array or in another dtype, and its copies cannot share that; make "
                    "such a view inside forward"
                )

    def _share_what_can_be_shared(self, group: list["_Span"], memo: dict[int, Any]) -> None:
        by_layout: dict[object, list[_Span]] = {}
        for span in group:
            x = span.original
            is_plain = isinstance(x, Tensor) and not (x.is_conj() or x.is_neg())
            layout = (x.dtype, span.start % x.itemsize) if is_plain else id(x)
            by_layout.setdefault(layout, []).append(span)
        for spans in by_layout.values():
            if len(spans) > 1:
                _share_memory(spans, memo)
        if len(by_layout) > 1:
            for copied in (memo[id(span.original)] for span in group):
                before = copied.detach().clone() if isinstance(copied, Tensor) else copied.copy()
                self._separated.append((copied, before))


class RefusingOriginals(TorchFunctionMode):
    """Stops a copy of `model` before it uses one of the original's parameters or buffers."""

    def __init__(self, model: nn.Module) -> None:
        super().__init__()
        self._names = {
            id(x): name for name, x in (*model.named_parameters(), *model.named_buffers())
        }

    def __torch_function__(
        self,
        func: Callable[..., object],
        types: object,
        args: Sequence[Any] = (),
        kwargs: dict[str, Any] | None = None,
    ) -> object:
        for x in tree_leaves((args, kwargs)):
            if name := self._names.get(id(x)):
                # An operator such as `@` would turn a TypeError into NotImplemented.
                raise ValueError(
                    f"compare runs on copies, but the copy still uses the original's {name}. A "
                    "lambda or closure that holds the model is not copied: make it a method"
                )
        return func(*args, **kwargs or {})


def _deep_copy(
    value: object, what: str, memo: dict[int, Any], conversion_for: Callable[[int], Convert]
) -> Any:  # noqa: ANN401
    try:
        with _CopyingTensors(conversion_for):
            return copy.deepcopy(value, memo)
    except (TypeError, RuntimeError, copy.Error) as error:
        raise TypeError(f"compare runs on copies, but {what} cannot be copied: {error}") from error


class _CopyingTensors(TorchFunctionMode):
    """Copies each tensor for `copy.deepcopy`, with the conversion that its id calls for."""

    def __init__(self, conversion_for: Callable[[int], Convert]) -> None:
        super().__init__()
        self._conversion_for = conversion_for

    def __torch_function__(
        self,
        func: Callable[..., object],
        types: object,
        args: Sequence[Any] = (),
        kwargs: dict[str, Any] | None = None,
    ) -> object:
        if func is not Tensor.__deepcopy__:
            return func(*args, **kwargs or {})
        x = args[0]
        copied = self._conversion_for(id(x))(x.detach().clone()).requires_grad_(x.requires_grad)
        with torch.enable_grad():  # a layer may overwrite a computed tensor, but not a leaf
            return copied if x.is_leaf else copied.clone()


class _Span(NamedTuple):
    """A tensor or a NumPy array, with its first address and the one after its last."""

    start: int
    end: int
    original: Any


def _overlapping(originals: Iterable[object]) -> Iterator[list[_Span]]:
    """Yield each group of tensors and arrays whose ranges of addresses overlap."""
    groups: list[list[_Span]] = []
    end = 0
    for span in sorted(filter(None, map(_span_of, originals)), key=lambda span: span.start):
        if span.start >= end:
            groups.append([])
        groups[-1].append(span)
        end = max(end, span.end)
    return (group for group in groups if len(group) > 1)


def _span_of(x: Any) -> _Span | None:  # noqa: ANN401
    if isinstance(x, np.ndarray) and x.size and not x.dtype.hasobject:
        address, strides = x.ctypes.data, list(x.strides)
    elif isinstance(x, Tensor) and _has_plain_memory(x):
        address, strides = x.data_ptr(), [stride * x.itemsize for stride in x.stride()]
    else:
        return None
    reaches = [(size - 1) * stride for size, stride in zip(x.shape, strides, strict=True)]
    start = address + sum(reach for reach in reaches if reach < 0)
    return _Span(start, start + sum(map(abs, reaches)) + x.itemsize, x)


def _has_plain_memory(x: Tensor) -> bool:
    is_dense = x.layout == torch.strided and not (x.is_quantized or has_own_kernels(x))
    return bool(is_dense and x.is_cpu and x.numel())


def _share_memory(spans: list[_Span], memo: dict[int, Any]) -> None:
    """Move the copies of tensors of one dtype into one buffer, laid out as the originals are."""
    start, itemsize = spans[0].start, spans[0].original.itemsize
    dtype = max((memo[id(span.original)].dtype for span in spans), key=lambda x: x.itemsize)
    buffer = torch.empty((max(span.end for span in spans) - start) // itemsize, dtype=dtype)
    places = {
        id(x): (x.shape, x.stride(), (address - start) // itemsize) for address, _, x in spans
    }
    for key, place in places.items():
        copied, moved = memo[key], buffer.as_strided(*place)
        # PyTorch refuses to write to an expanded tensor.
        once = tuple(slice(None if stride else 1) for stride in moved.stride())
        moved[once] = copied[once]
        copied.data = moved

    # Autograd follows a write from a view to its base only if it knows that they are related.
    bases = {key: memo[key] for key in places}
    for x in (span.original for span in spans):
        if type(x) is not Tensor or x._base is None or x._base.dtype != x.dtype:
            continue
        with torch.enable_grad():
            if id(x._base) not in bases:
                one = torch.ones((), dtype=dtype, requires_grad=x._base.requires_grad)
                bases[id(x._base)] = buffer.detach().mul_(one)
            view = bases[id(x._base)].as_strided(*places[id(x)])
        is_held_by_torchscript = memo[id(x)]._use_count() > 1
        is_alike = (x.requires_grad, x.is_leaf) == (view.requires_grad, view.is_leaf)
        if is_alike and not is_held_by_torchscript:
            torch.utils.swap_tensors(memo[id(x)], view)
