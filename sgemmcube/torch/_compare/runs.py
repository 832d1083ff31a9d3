# mypy: allow-subclassing-any, allow-untyped-calls
"""One run of a copy of the model, from the caller's random state, and the tensors that it gives."""

import copyreg
import dataclasses
import enum
import inspect
import math
import random
import weakref
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.overrides import TorchFunctionMode
from torch.utils._pytree import tree_leaves

from .copying import Convert, Copies, Inputs

Loss = Callable[[Any], Tensor]
Tensors = dict[str, Tensor]

_NO_RESULTS = type(None) | type | torch.dtype | torch.device | weakref.ref


@dataclasses.dataclass
class Results:
    """What a run has computed so far. If its backward pass overflows, it still has its outputs.

    An output is named by the Python expression that gives it, as ``output[0].loc``.
    """

    outputs: Tensors = dataclasses.field(default_factory=dict)
    """The floating-point tensors and arrays."""
    other_outputs: Tensors = dataclasses.field(default_factory=dict)
    """Tensors of integers, and Python's own values. Those that must match exactly are hashed."""
    unread_outputs: list[str] = dataclasses.field(default_factory=list)
    gradients: Tensors | None = None


class ModelRun:
    """Holds fresh `Copies` of a model and its inputs, and runs them once."""

    def __init__(self, model: nn.Module, inputs: Inputs, widen: Convert = lambda x: x) -> None:
        with _leaving_inference_mode(), torch.no_grad():
            self._copies = Copies(model, inputs, widen)
        self.results = Results()

    def run(
        self,
        loss: Loss | None,
        backward: bool = True,
        watching: AbstractContextManager[object] | None = None,
    ) -> Results:
        """Run the forward pass inside `watching`, and given a `loss`, the `backward` pass too."""
        copies = self._copies
        with (
            _random_state_restored(),
            _leaving_inference_mode(),
            torch.enable_grad() if loss else nullcontext(),
        ):
            with watching or nullcontext():
                output = copies.model(*copies.args, **copies.kwargs)
            copies.refuse_lost_writes()
            _collect("output", output, self.results, seen={})
            if loss and backward:
                self.results.gradients = _differentiate(loss(output), copies.model)
        return self.results


def _collect(name: str, value: Any, results: Results, seen: dict[int, object]) -> None:  # noqa: ANN401
    """Copy all that `value` holds into `results`, since the loss may change it in place."""
    if isinstance(value, _NO_RESULTS) or _is_cache(name, value):
        return
    if isinstance(value, np.ndarray) and value.dtype.char in "efdFD":
        value = torch.from_numpy(value.astype(value.dtype.char, order="C"))
    elif isinstance(value, np.ndarray | np.generic):
        value = value.tolist()

    if isinstance(value, Tensor) and not value.is_nested:
        x = value.dequantize() if value.is_quantized else value.detach().to_dense()
        is_floating = x.is_floating_point() or x.is_complex()
        (results.outputs if is_floating else results.other_outputs)[name] = _copy_of(x)
    elif (x := _as_tensor(value)) is not None:
        results.other_outputs[name] = x
    elif id(value) not in seen:
        seen[id(value)] = value
        if (parts := _parts_of(value)) is None:
            results.unread_outputs.append(f"{name} ({type(value).__name__})")
        for suffix, part in parts or ():
            _collect(name + suffix, part, results, seen)


def _is_cache(name: str, value: object) -> bool:
    """Recognise a Hugging Face model's cache, which older versions keep in tuples."""
    return name.endswith(("['past_key_values']", ".past_key_values")) or any(
        kind.__module__.startswith("transformers.") and kind.__name__.endswith("Cache")
        for kind in type(value).__mro__
    )


def _copy_of(x: Tensor) -> Tensor:
    """Copy `x`, with inf for its dtype's largest number: a mask uses that, in any dtype."""
    if not x.is_floating_point():
        return x.clone()
    return torch.where(x.abs() == torch.finfo(x.dtype).max, x * math.inf, x)


def _as_tensor(value: object) -> Tensor | None:
    """Convert a plain value, or a list of plain values of one kind. Return None for all else."""
    items = value if isinstance(value, list | tuple) else [value]
    if all(isinstance(x, int | str | bytes | enum.Enum) for x in items):
        return torch.tensor([hash(repr(x)) for x in items], dtype=torch.int64)
    if all(isinstance(x, float) for x in items):
        return torch.tensor(items, dtype=torch.float64)
    if all(isinstance(x, complex) for x in items):
        return torch.tensor(items, dtype=torch.complex128)
    return None


def _parts_of(value: Any) -> list[tuple[str, object]] | None:  # noqa: ANN401
    """Return the items and attributes of `value`, or None if it cannot be looked into."""
    if isinstance(value, Tensor):
        value = value.unbind()
    if isinstance(value, Mapping):
        # Another key may be spelled with its address, which differs from copy to copy.
        return [
            (f"[{key!r}]" if isinstance(key, str | int) else f".values()[{i}]", item)
            for i, (key, item) in enumerate(value.items())
        ]
    if isinstance(value, list | tuple | deque):
        fields = getattr(value, "_fields", None)
        return [(f".{fields[i]}" if fields else f"[{i}]", item) for i, item in enumerate(value)]
    if isinstance(value, nn.Module) or inspect.isroutine(value) or inspect.ismodule(value):
        return None
    slots = copyreg._slotnames(type(value))  # type: ignore[attr-defined]
    if not (slots or hasattr(value, "__dict__")):
        return None
    names = [*getattr(value, "__dict__", ()), *(x for x in slots if hasattr(value, x))]
    return [(f".{name}", getattr(value, name)) for name in names]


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


def _differentiate(value: object, model: nn.Module) -> Tensors:
    if not (isinstance(value, Tensor) and value.numel() == 1):
        found = f"shape {tuple(value.shape)}" if isinstance(value, Tensor) else repr(value)
        raise ValueError(f"loss must return a tensor with one entry, not {found}")
    parameters = {name: x for name, x in model.named_parameters() if x.requires_grad}
    if not (parameters and value.requires_grad):
        raise ValueError("the loss depends on no parameter that requires a gradient")
    model.zero_grad()
    _backward(value, list(parameters.values()))
    return {
        f"{name}.grad": torch.zeros_like(x) if x.grad is None else x.grad.to_dense()
        for name, x in parameters.items()
    }


def _backward(value: Tensor, parameters: list[Tensor]) -> None:
    """Give `parameters` their gradients, and none to the caller's tensors that the loss uses."""
    nodes = _graph_of(value)
    if not any(node.name() == "CheckpointFunctionBackward" for node in nodes):
        value.backward(inputs=parameters)
        return
    # A reentrant checkpoint refuses `inputs`.
    others = {node.variable for node in nodes if hasattr(node, "variable")} - set(parameters)
    with ExitStack() as undo:
        for tensor in others:
            undo.callback(setattr, tensor, "grad", tensor.grad)
            tensor.grad = None
        value.backward()


def _graph_of(value: Tensor) -> set[Any]:
    nodes, waiting = set(), [value.grad_fn]
    while waiting:
        if (node := waiting.pop()) is not None and node not in nodes:
            nodes.add(node)
            waiting += [following for following, _ in node.next_functions]
    return nodes


@contextmanager
def _leaving_inference_mode() -> Iterator[None]:
    """Leave `inference_mode`, but keep gradients off if the caller has them off."""
    enabled = torch.is_grad_enabled()
    with torch.inference_mode(False), torch.set_grad_enabled(enabled):
        yield


@contextmanager
def _random_state_restored() -> Iterator[None]:
    """Restore the random generators after a run, so that every run draws the same numbers."""
    python, numpy = random.getstate(), np.random.get_state()  # noqa: NPY002
    try:
        with torch.random.fork_rng(devices=[]):
            yield
    finally:
        random.setstate(python)
        np.random.set_state(numpy)  # noqa: NPY002
