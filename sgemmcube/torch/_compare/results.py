"""The tensors that one run gives, and their distances from those of another run."""

import copyreg
import dataclasses
import enum
import inspect
import math
import weakref
from collections import deque
from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

Tensors = dict[str, Tensor]

OUTPUTS, GRADIENTS = "the outputs", "the gradients"

Errors = dict[str, float]
"""A relative error for each tensor's name, and for the groups `OUTPUTS` and `GRADIENTS`."""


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


def collect(name: str, value: Any, results: Results, seen: dict[int, object]) -> None:  # noqa: ANN401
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
            collect(name + suffix, part, results, seen)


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


class ReferenceRun:
    """The tensors of one run, that those of others are measured against.

    An inf or NaN among them, such as a masked logit, must be matched and adds nothing to a norm.
    """

    def __init__(self, results: Results) -> None:
        self.tensors = _all_tensors(results)
        self.groups = _groups(results)
        self.entries: dict[str, int] = {}
        self.norms: dict[str, float] = {}
        for name, x in self.tensors.items():
            if not math.isfinite(norm := _norm(x)):
                x = x[x.isfinite()]
                norm = _norm(x)
            self.entries[name], self.norms[name] = x.numel(), norm
        for group, names in self.groups.items():
            self.entries[group] = sum(self.entries[name] for name in names)
            self.norms[group] = math.hypot(*(self.norms[name] for name in names))

    def errors_of(self, results: Results) -> Errors:
        """Return the relative Frobenius errors; for integers, the share of entries that differ.

        An error is inf for a missing tensor, another shape, or an unmatched inf or NaN.
        """
        tensors, groups = _all_tensors(results), _groups(results)
        distances = {name: _distance(tensors.get(name), x) for name, x in self.tensors.items()}
        for group, names in self.groups.items():
            together = math.hypot(*(distances[name] for name in names))
            distances[group] = together if groups.get(group) == names else math.inf
        return {name: _relative(x, self.norms[name]) for name, x in distances.items()}


def _all_tensors(results: Results) -> Tensors:
    return results.outputs | results.other_outputs | (results.gradients or {})


def _groups(results: Results) -> dict[str, set[str]]:
    gradients = {} if results.gradients is None else {GRADIENTS: set(results.gradients)}
    return {OUTPUTS: set(results.outputs), **gradients}


def is_discrete(x: Tensor) -> bool:
    """Say whether the entries are integers or truth values."""
    return not (x.is_floating_point() or x.is_complex())


def _norm(x: Tensor) -> float:
    """Return the Frobenius norm; for integers, the number of entries."""
    if is_discrete(x):
        return float(x.numel())
    dtype = torch.complex128 if x.is_complex() else torch.float64
    return float(torch.linalg.vector_norm(x, dtype=dtype))


def _distance(x: Tensor | None, reference: Tensor) -> float:
    if x is None or x.shape != reference.shape:
        return math.inf
    if is_discrete(reference):
        return float((x != reference).sum())
    difference = x - reference
    if math.isfinite(norm := _norm(difference)):
        return norm
    matched = (x == reference) | (x.isnan() & reference.isnan())
    return _norm(difference[~matched])


def _relative(distance: float, norm: float) -> float:
    if not distance:
        return 0.0
    return distance / norm if norm and math.isfinite(distance) else math.inf
