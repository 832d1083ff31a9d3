"""The floating-point tensors in a model's output, and their distance from those in float64."""

import dataclasses
import math
from collections.abc import Iterator, Mapping, Sequence

import torch
from torch import Tensor

from sgemmcube._tally.accuracy import UNIT_ROUNDOFF

FAR_WORSE = 16
"""Of two independent normal errors of one size, the first is so much larger in 4% of entries."""

_FEWEST_VOTES = 16

_CACHE = "past_key_values"  # of a Hugging Face model, whose older versions keep it in tuples


def floating_tensors(output: object) -> Iterator[Tensor]:
    """Search tuples, lists, mappings and dataclasses, to any depth."""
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
    """A mask of ``finfo(dtype).min`` stands for -inf, and has another value in each dtype."""
    if x.is_complex():
        return x.clone()
    return torch.where(x.abs() == torch.finfo(x.dtype).max, x * math.inf, x)


class Target:
    """Tensors that others are measured against, all together, as one long vector.

    An inf or NaN among them, such as a masked logit, must be matched and adds nothing to the norm.
    """

    def __init__(self, tensors: Sequence[Tensor]) -> None:
        self._tensors = tensors
        self.finite_entries, squares = 0, 0.0
        for tensor in tensors:
            if not math.isfinite(square := _square(tensor)):
                tensor = tensor[tensor.isfinite()]
                square = _square(tensor)
            self.finite_entries += tensor.numel()
            squares += square
        self.norm = math.sqrt(squares)

    def fits(self, tensors: Sequence[Tensor]) -> bool:
        """Say whether `tensors` have the same shapes."""
        return [x.shape for x in tensors] == [x.shape for x in self._tensors]

    def error_of(self, tensors: Sequence[Tensor]) -> float:
        """Return the relative Frobenius error: inf for other shapes, or an unmatched inf or NaN."""
        if not self.fits(tensors):
            return math.inf
        distance = math.sqrt(sum(map(_squared_distance, tensors, self._tensors)))
        if not distance:
            return 0.0
        return distance / self.norm if self.norm and math.isfinite(distance) else math.inf

    def is_mostly_worse(self, tensors: Sequence[Tensor], others: Sequence[Tensor]) -> bool:
        """Say whether, where the two differ, most entries of `tensors` are far worse than `others`.

        Each entry has one vote, so large entries cannot outweigh the rest, as they do in a norm.
        """
        different = worse = 0
        for x, other, target in zip(tensors, others, self._tensors, strict=True):
            allowed = FAR_WORSE * ((other - target).abs() + UNIT_ROUNDOFF * target.abs())
            different += int(((x != other) & target.isfinite()).sum())
            worse += int(((x - target).abs() > allowed).sum())
        return worse >= _FEWEST_VOTES and 2 * worse > different


def _squared_distance(x: Tensor, target: Tensor) -> float:
    difference = x - target
    if math.isfinite(square := _square(difference)):
        return square
    matched = (x == target) | (x.isnan() & target.isnan())
    return _square(difference[~matched])


def _square(x: Tensor) -> float:
    dtype = torch.complex128 if x.is_complex() else torch.float64
    return float(torch.linalg.vector_norm(x, dtype=dtype) ** 2)
