"""The errors of each run against float64, and whether they are as small as float32's."""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import torch
from torch import Tensor

from sgemmcube._tally import Array, MatrixProduct
from sgemmcube._tally.accuracy import UNIT_ROUNDOFF, is_as_accurate, negligible_error
from sgemmcube._text import error_text

from .comparison import FLOAT32, ArithmeticRow
from .runs import Results

_FAR_WORSE = 16
"""Of two independent normal errors of one size, the first is so much larger in 4% of entries."""

_FEWEST_WORSE_ENTRIES = 16

_TOLERATED_NOISE = 0.1
"""The share of float32's error by which two of its runs may differ, without moving a verdict."""

_MOST_ORDERS = 8
"""A rounding that flips a ReLU in one run, and in none of nine others, has a chance under 4%."""

_SENSITIVE = 2.0**-11
"""A float32 error beyond one rounding to FP16 no longer tells one arithmetic from another."""


class Baseline:
    """Float32's errors, from the `exact` run in float64 and two identical runs in float32."""

    def __init__(self, exact: Results, native: Results, again: Results) -> None:
        self._outputs, self._native_outputs = ReferenceTensors(exact.outputs), native.outputs
        self._gradients = None if exact.gradients is None else ReferenceTensors(exact.gradients)
        if not self._outputs.finite_entries:
            raise ValueError(
                "the model returns no finite floating-point entry to compare, in a tensor or in "
                "tuples, lists, mappings and dataclasses of tensors"
            )
        if self._gradients and not self._gradients.norm:
            raise ValueError("the loss has no finite gradient that is not zero, even in float64")
        self.float32 = ArithmeticRow(FLOAT32, *self.errors(native), as_good_as_float32=True)
        self._worst_gradient_error, self._other_orders = self.float32.gradient_error or 0, 0
        noise = ReferenceTensors(native.outputs).error_of(again.outputs)
        if noise > _TOLERATED_NOISE * self.float32.output_error or noise == math.inf:
            raise ValueError(
                f"the model's outputs differ from run to run, by {error_text(noise)}, although "
                "each starts from the same weights, inputs and random state; remove what else "
                "varies, such as a generator or a counter outside the model"
            )
        if math.inf in (self.float32.output_error, self.float32.gradient_error):
            raise ValueError(
                "float32 itself cannot be measured: it gives other shapes than float64 does, or "
                "inf or NaN in other places"
            )

    def errors(self, results: Results) -> tuple[float, float | None]:
        """Return the errors of the outputs and the gradients. They are inf if the run stopped."""
        output = self._outputs.error_of(results.outputs)
        if self._gradients is None:
            return output, None
        return output, self._gradients.error_of(results.gradients or [])

    def accepts(self, row: ArithmeticRow) -> bool:
        """Say whether the outputs and the gradients are both as good as float32's."""
        return self._accepts_outputs(row) and self._accepts_gradients(row)

    def describe_hidden_loss(self, row: ArithmeticRow, results: Results) -> str | None:
        """Describe a loss of accuracy in the outputs that their error does not show, if any."""
        if self._accepts_outputs(row) and self._outputs.is_mostly_worse(
            results.outputs, self._native_outputs
        ):
            return (
                "large outputs, such as masked logits, hide that most others are over "
                f"{_FAR_WORSE} times less accurate than float32's"
            )
        return None

    def try_other_orders(
        self, rows: list[ArithmeticRow], run_with: Callable[[MatrixProduct], Results]
    ) -> None:
        """Before failing a row on its gradients alone, see how far float32's own can stray.

        A gradient jumps where one rounding takes a ReLU's input across zero. So one float32 run
        may be a hundred times better than the next, which only sums in another order.
        """
        finite = [row for row in rows if row.gradient_error != math.inf]
        doubtful = list(filter(self._accepts_outputs, finite))
        while self._other_orders < _MOST_ORDERS and not all(map(self._accepts_gradients, doubtful)):
            self._other_orders += 1
            rng = np.random.default_rng(self._other_orders)
            _, error = self.errors(run_with(partial(_shuffled_sgemm, rng)))
            if error and self._worst_gradient_error < error < math.inf:
                self._worst_gradient_error = error

    def caveats(self) -> list[str]:
        """Warn if being as good as float32 says little, as for a very sensitive model."""
        if not self._outputs.norm:
            return ["The outputs are all zero, so they make a weak test."]
        errors = {"outputs": self.float32.output_error, "gradients": self._worst_gradient_error}
        return [
            f"Float32's own {name} are off by {error_text(error)}, so they make a weak test."
            for name, error in errors.items()
            if error > _SENSITIVE
        ][:1]

    def notes(self) -> list[str]:
        """Say what the gradients were held to, if that is not in the row of float32."""
        if self._worst_gradient_error == (self.float32.gradient_error or 0):
            return []
        return [
            "With its sums in other orders, float32's gradient error reached "
            f"{error_text(self._worst_gradient_error)}. The rows are held to that."
        ]

    def _accepts_outputs(self, row: ArithmeticRow) -> bool:
        negligible = negligible_error(self._outputs.finite_entries)
        return is_as_accurate(row.output_error, self.float32.output_error, negligible)

    def _accepts_gradients(self, row: ArithmeticRow) -> bool:
        if self._gradients is None or row.gradient_error is None:
            return True
        negligible = negligible_error(self._gradients.finite_entries)
        return is_as_accurate(row.gradient_error, self._worst_gradient_error, negligible)


def _shuffled_sgemm(rng: np.random.Generator, a: Array, b: Array) -> Array:
    order = rng.permutation(len(b))
    return a[:, order] @ b[order]


class ReferenceTensors:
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

        The entries are counted, so large ones cannot outweigh the rest, as they do in a norm.
        """
        different = worse = 0
        for x, other, target in zip(tensors, others, self._tensors, strict=True):
            allowed = _FAR_WORSE * ((other - target).abs() + UNIT_ROUNDOFF * target.abs())
            different += int(((x != other) & target.isfinite()).sum())
            worse += int(((x - target).abs() > allowed).sum())
        return worse >= _FEWEST_WORSE_ENTRIES and 2 * worse > different


def _squared_distance(x: Tensor, target: Tensor) -> float:
    difference = x - target
    if math.isfinite(square := _square(difference)):
        return square
    matched = (x == target) | (x.isnan() & target.isnan())
    return _square(difference[~matched])


def _square(x: Tensor) -> float:
    dtype = torch.complex128 if x.is_complex() else torch.float64
    return float(torch.linalg.vector_norm(x, dtype=dtype) ** 2)
