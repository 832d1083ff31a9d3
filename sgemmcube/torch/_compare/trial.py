# mypy: allow-subclassing-any, allow-untyped-calls
"""One run of a model, on copies of it and of its inputs, from the caller's random state."""

import copy
import random
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np
import torch
from torch import Tensor, nn
from torch.overrides import TorchFunctionMode
from torch.utils._pytree import tree_leaves

from .distance import copy_of_output, floating_tensors
from .float64 import DrawingInFloat32, WideningFloat32, widened

Loss = Callable[[Any], Tensor]
Copied = TypeVar("Copied")


@dataclass
class Results:
    """What a run has computed so far. It may overflow on the way back, with its outputs known."""

    outputs: list[Tensor] = field(default_factory=list)
    gradients: list[Tensor] | None = None


class Trial:
    """Fresh copies of a model and its inputs, in float32, or rounded to that and then `wide`."""

    def __init__(
        self, model: nn.Module, inputs: tuple[tuple[Any, ...], dict[str, Any]], wide: bool = False
    ) -> None:
        self._wide = wide
        with _leaving_inference_mode(), torch.no_grad():
            # As `Module.double` does, but for complex parameters and unregistered tensors too.
            self._model = _deep_copy(model, "the model", widened if wide else lambda x: x)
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
        """Run forward, inside `watching`, and with a `loss` backward too, unless told not to."""
        with (
            _random_state_restored(),
            _leaving_inference_mode(),
            torch.enable_grad() if loss else nullcontext(),
            DrawingInFloat32() if self._wide else nullcontext(),
        ):
            with watching or nullcontext():
                output = self._model(*self._args, **self._kwargs)
            # The loss may change the output in place.
            self.results.outputs = list(map(copy_of_output, floating_tensors(output)))
            if loss and backward:
                with WideningFloat32() if self._wide else nullcontext():
                    value = loss(output)
                self.results.gradients = self._differentiate(value)
        return self.results

    def _convert(self, x: Tensor) -> Tensor:
        if x.is_floating_point() or x.is_complex():
            x = x.to(torch.complex64 if x.is_complex() else torch.float32)
        return widened(x) if self._wide else x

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
    """Converts each tensor that `copy.deepcopy` meets. That alone refuses those in a graph."""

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
    """Leaving it turns gradients on, so they are set back as the caller had them."""
    enabled = torch.is_grad_enabled()
    with torch.inference_mode(False), torch.set_grad_enabled(enabled):
        yield


@contextmanager
def _random_state_restored() -> Iterator[None]:
    """Every run so starts from the caller's state, and draws the same numbers."""
    python, numpy = random.getstate(), np.random.get_state()  # noqa: NPY002
    try:
        with torch.random.fork_rng(devices=[]):
            yield
    finally:
        random.setstate(python)
        np.random.set_state(numpy)  # noqa: NPY002
