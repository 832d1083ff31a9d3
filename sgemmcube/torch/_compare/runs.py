# mypy: allow-subclassing-any, allow-untyped-calls
"""One run of a model, on copies of it and of its inputs, from the caller's random state."""

import copy
import dataclasses
import math
import random
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np
import torch
from torch import Tensor, nn
from torch.overrides import TorchFunctionMode
from torch.utils._pytree import tree_leaves

Loss = Callable[[Any], Tensor]
Inputs = tuple[tuple[Any, ...], dict[str, Any]]
Copied = TypeVar("Copied")

_CACHE = "past_key_values"  # of a Hugging Face model, whose older versions keep it in tuples


@dataclass
class Results:
    """What a run has computed so far. If its backward pass overflows, it still has its outputs."""

    outputs: list[Tensor] = field(default_factory=list)
    gradients: list[Tensor] | None = None


class ModelCopy:
    """Fresh copies of a model and its inputs, in float32."""

    def __init__(self, model: nn.Module, inputs: Inputs) -> None:
        with _leaving_inference_mode(), torch.no_grad():
            self._model = _deep_copy(model, "the model", self._to_own_width)
            self._model._apply(self._convert)
            self._args, self._kwargs = _deep_copy(inputs, "an input", self._convert)
            # TorchScript copies by cloning, which under `no_grad` loses this flag.
            for copied, given in zip(self._model.parameters(), model.parameters(), strict=True):
                copied.requires_grad_(given.requires_grad)
        self.results = Results()

    def run(
        self,
        loss: Loss | None,
        backward: bool = True,
        watching: AbstractContextManager[object] | None = None,
    ) -> Results:
        """Run the forward pass inside `watching`, and given a `loss`, the `backward` pass too."""
        with (
            _random_state_restored(),
            _leaving_inference_mode(),
            torch.enable_grad() if loss else nullcontext(),
        ):
            with watching or nullcontext():
                output = self._model(*self._args, **self._kwargs)
            # The loss may change the output in place.
            self.results.outputs = list(map(copy_of_output, floating_tensors(output)))
            if loss and backward:
                self.results.gradients = self._differentiate(loss(output))
        return self.results

    def _convert(self, x: Tensor) -> Tensor:
        if x.is_floating_point() or x.is_complex():
            x = x.to(torch.complex64 if x.is_complex() else torch.float32)
        return self._to_own_width(x)

    def _to_own_width(self, x: Tensor) -> Tensor:
        """Convert a float32 tensor to the dtype in which this copy computes."""
        return x

    def _differentiate(self, value: object) -> list[Tensor]:
        if not (isinstance(value, Tensor) and value.numel() == 1):
            found = f"shape {tuple(value.shape)}" if isinstance(value, Tensor) else repr(value)
            raise ValueError(f"loss must return a tensor with one entry, not {found}")
        parameters = [x for x in self._model.parameters() if x.requires_grad]
        if not (parameters and value.requires_grad):
            raise ValueError("the loss depends on no parameter that requires a gradient")
        self._model.zero_grad()
        _backward(value, parameters)
        return [torch.zeros_like(x) if x.grad is None else x.grad.to_dense() for x in parameters]


def floating_tensors(output: object) -> Iterator[Tensor]:
    """Yield those in tuples, lists, mappings and dataclasses, to any depth."""
    if isinstance(output, Tensor):
        if output.is_nested:
            yield from floating_tensors(output.unbind())
        elif output.is_floating_point() or output.is_complex():
            yield output.detach().to_dense()
    elif isinstance(output, Mapping):
        yield from floating_tensors([value for key, value in output.items() if key != _CACHE])
    elif dataclasses.is_dataclass(output):
        names = (field.name for field in dataclasses.fields(output))
        yield from floating_tensors({name: getattr(output, name) for name in names})
    elif isinstance(output, list | tuple):
        for item in output:
            yield from floating_tensors(item)


def copy_of_output(x: Tensor) -> Tensor:
    """Copy `x`, with inf for its dtype's largest number: a mask uses that, in any dtype."""
    if x.is_complex():
        return x.clone()
    return torch.where(x.abs() == torch.finfo(x.dtype).max, x * math.inf, x)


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


class _CopyingTensors(TorchFunctionMode):
    """Copies and converts each tensor for `copy.deepcopy`, which refuses those in a graph."""

    def __init__(self, convert: Callable[[Tensor], Tensor]) -> None:
        super().__init__()
        self._convert = convert

    def __torch_function__(
        self,
        func: Callable[..., object],
        types: object,
        args: Sequence[Any] = (),
        kwargs: dict[str, Any] | None = None,
    ) -> object:
        if func is not Tensor.__deepcopy__:
            return func(*args, **kwargs or {})
        return self._convert(args[0].detach().clone()).requires_grad_(args[0].requires_grad)


def _deep_copy(value: Copied, what: str, convert: Callable[[Tensor], Tensor]) -> Copied:
    try:
        with _CopyingTensors(convert):
            return copy.deepcopy(value)
    except (TypeError, RuntimeError, copy.Error) as error:
        raise TypeError(f"compare runs on copies, but {what} cannot be copied: {error}") from error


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
