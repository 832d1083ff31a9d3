# mypy: allow-untyped-calls
"""One run of a copy of the model, from the caller's random state, and the tensors that it gives."""

import random
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from .copying import Convert, Copies, Inputs
from .results import Results, Tensors, collect

Loss = Callable[[Any], Tensor]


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
            collect("output", output, self.results, seen={})
            if loss and backward:
                self.results.gradients = _differentiate(loss(output), copies.model)
        return self.results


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
