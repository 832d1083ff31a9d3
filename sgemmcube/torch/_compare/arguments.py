"""The arguments of `compare`, checked before the first run."""

import itertools
from collections.abc import Mapping
from typing import Any

from torch import Tensor, nn
from torch.nn.parameter import is_lazy

from sgemmcube._arithmetic import MODES
from sgemmcube.methods._catalog import METHODS
from sgemmcube.torch._run import Run, emulate

from .comparison import BASELINE

Arithmetics = Mapping[str, Mapping[str, Any]]

DEFAULT_ARITHMETICS: Arithmetics = {
    **{mode: {"mode": mode} for mode in MODES},
    "rescale": {"range_policy": "rescale"},
    "fp16x1": {"scheme": "fp16x1"},
    **{name: {"method": METHODS[name]} for name in ("ootomo_yokota", "cutlass_3xtf32", "xla")},
}


def check_model(model: object, loss: object) -> None:
    """Refuse what cannot be copied and run on the CPU as it stands."""
    if not isinstance(model, nn.Module):
        raise TypeError(f"model must be a torch.nn.Module, not {type(model).__name__}")
    if loss is not None and not callable(loss):
        raise TypeError(f"loss must be a function of the model's output, not {type(loss).__name__}")
    for name, tensor in itertools.chain(model.named_parameters(), model.named_buffers()):
        if is_lazy(tensor):
            raise ValueError(f"{name} is not initialised yet; run the model once first")
        if not tensor.is_cpu:
            raise ValueError(f"{name} is on {tensor.device}, but only the CPU is emulated")


def as_inputs(args: object, kwargs: object) -> tuple[tuple[Any, ...], dict[str, Any]]:
    """Return the positional and the keyword inputs."""
    if isinstance(args, Tensor):
        args = (args,)
    if not isinstance(args, tuple):
        raise TypeError(
            f"args must be a tuple of the model's positional inputs, not {type(args).__name__}; "
            "for keyword inputs, call compare(model, (), kwargs)"
        )
    if not isinstance(kwargs, Mapping | None):
        raise TypeError(f"kwargs must map keywords to inputs, not be a {type(kwargs).__name__}")
    return args, dict(kwargs or {})


def as_runs(arithmetics: Arithmetics | None) -> dict[str, Run]:
    """Return what `emulate` makes of each row's options."""
    arithmetics = DEFAULT_ARITHMETICS if arithmetics is None else arithmetics
    example = 'as in {"plain": {"scheme": "fp16x1"}}'
    if not isinstance(arithmetics, Mapping) or not all(
        isinstance(name, str) and isinstance(x, Mapping) for name, x in arithmetics.items()
    ):
        raise TypeError(f"arithmetics must map each row's name to emulate's options, {example}")
    if not arithmetics:
        raise ValueError(f"arithmetics is empty; leave it out, or name some, {example}")
    if BASELINE in arithmetics:
        raise ValueError(f"{BASELINE!r} names the row of PyTorch's own arithmetic; choose another")
    runs = {}
    for name, options in arithmetics.items():
        try:
            runs[name] = emulate(**options)
        except (TypeError, ValueError) as error:
            raise type(error)(f"arithmetics[{name!r}]: {error}") from None
    return runs
