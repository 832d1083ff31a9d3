# mypy: allow-subclassing-any, allow-untyped-calls
"""Which path PyTorch's transformer layers take in evaluation.

They take a fused path that hides its products, unless they find a function mode. So a layer that
can be emulated is shown one. The others take the fused path, and keep their native bits.

An encoder, too, looks for a function mode. If it finds none, it may drop the padding by making its
input a nested tensor, and then returns zeros in the padding's place. So the encoder is shown no
mode, and each of its layers pads the nested tensor again.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from typing import Any

import torch
from torch import Tensor, nn
from torch.overrides import BaseTorchFunctionMode

from sgemmcube.torch._modes import Function, current_interceptor, showing_function_mode
from sgemmcube.torch._operators import find_obstacle, tensors_in
from sgemmcube.torch._sites import descendants

KINDS = (nn.TransformerEncoder, nn.TransformerEncoderLayer, nn.MultiheadAttention)

_never_fused = ContextVar("never_fused", default=False)


@contextmanager
def never_fused() -> Iterator[None]:
    """Give this thread's native layers the path of emulated ones, in a prepared process."""
    token = _never_fused.set(True)
    try:
        yield
    finally:
        _never_fused.reset(token)


def call_on_chosen_path(kind: Any) -> Function:  # noqa: ANN401
    """Return the `__call__` that one of the `KINDS` has while a block is open."""

    def __call__(layer: nn.Module, /, *args: Any, **kwargs: Any) -> object:  # noqa: ANN401
        inherited = super(kind, layer).__call__
        if torch.compiler.is_dynamo_compiling():
            return inherited(*args, **kwargs)
        if not (current_interceptor() or _never_fused.get()):
            return inherited(*args, **kwargs)
        if kind is nn.TransformerEncoder:
            with showing_function_mode(False) if _may_drop_padding(layer) else nullcontext():
                return inherited(*args, **kwargs)
        if _is_nested_by_encoder(args, kwargs) and _must_not_fuse(layer, []):
            return _call_padded(layer, *args, **kwargs)
        if layer.training or _must_not_fuse(layer, tensors_in(args, kwargs)):
            with showing_function_mode(True) if current_interceptor() else BaseTorchFunctionMode():
                return inherited(*args, **kwargs)
        with showing_function_mode(False):
            return inherited(*args, **kwargs)

    return __call__  # pickle finds a bound method by its name


def _may_drop_padding(encoder: nn.Module) -> bool:
    return getattr(encoder, "use_nested_tensor", False) and not encoder.layers[0].training


def _is_nested_by_encoder(args: tuple[Any, ...], kwargs: dict[str, Any]) -> bool:
    """An encoder passes its layers both masks by keyword, and with a nested tensor, as None."""
    is_nested = len(args) == 1 and isinstance(args[0], Tensor) and args[0].is_nested
    masks = (kwargs.get(name, True) for name in ("src_mask", "src_key_padding_mask"))
    return is_nested and args[0].layout == torch.strided and all(x is None for x in masks)


def _call_padded(layer: Callable[..., Tensor], nested: Tensor, **kwargs: object) -> Tensor:
    lengths = [len(sequence) for sequence in nested.unbind()]
    padding = torch.arange(max(lengths)) >= torch.tensor(lengths)[:, None]
    # As on the fused path, the hint `is_causal` means nothing without a mask.
    kwargs |= {"src_key_padding_mask": padding, "is_causal": False}
    output = layer(nested.to_padded_tensor(0.0), **kwargs)
    return torch.nested.as_nested_tensor([x[:n] for x, n in zip(output, lengths, strict=True)])


def _must_not_fuse(layer: nn.Module, inputs: list[Tensor]) -> bool:
    if torch.is_autocast_enabled("cpu") or any(x.is_nested for x in inputs):
        return False
    modules = [layer, *(module for _, module in descendants(layer, set()))]
    parameters = (x for module in modules for x in module._parameters.values() if x is not None)
    return _never_fused.get() or any(not find_obstacle([x]) for x in parameters)
