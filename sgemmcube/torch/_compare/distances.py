"""The distances of one run's tensors from another's: each alone, and all of a kind together."""

import math

import torch
from torch import Tensor

from .runs import Results, Tensors

OUTPUTS, GRADIENTS = "the outputs", "the gradients"

Errors = dict[str, float]
"""A relative error for each tensor's name, and for the groups `OUTPUTS` and `GRADIENTS`."""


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
