"""The run in float64, and the errors of float32 that each arithmetic is held to."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
import torch

from sgemmcube._tally import Array, MatrixProduct
from sgemmcube._tally.accuracy import is_as_accurate, negligible_error
from sgemmcube._tally.table import error_text
from sgemmcube.torch._report import Report
from sgemmcube.torch._run import emulate

from .comparison import BASELINE, Row
from .distance import FAR_WORSE, Target
from .float64 import default_dtype
from .trial import Loss, Results, Trial

_ADVICE = "take each dtype from the inputs or the parameters, and register constants as buffers"

_TOLERATED_NOISE = 0.1
"""The share of float32's error by which two of its runs may differ, without moving a verdict."""

_MOST_ORDERS = 8
"""A jump that an arithmetic makes, and nine float32 runs miss, then has a chance under 4%."""

_SENSITIVE = 2.0**-11
"""A float32 error beyond one rounding to FP16 no longer tells one arithmetic from another."""


class Reference:
    """The results in float64, beside those of a `native` run in float32, and of it `again`."""

    def __init__(self, exact: Results, native: Results, again: Results) -> None:
        self._outputs, self._native_outputs = Target(exact.outputs), native.outputs
        self._gradients = None if exact.gradients is None else Target(exact.gradients)
        if not self._outputs.finite_entries:
            raise ValueError(
                "the model returns no finite floating-point entry to compare, in a tensor or in "
                "tuples, lists, mappings and dataclasses of tensors"
            )
        if self._gradients and not self._gradients.norm:
            raise ValueError("the loss has no finite gradient that is not zero, even in float64")
        self.float32 = Row(BASELINE, *self.errors(native), as_good_as_float32=True)
        self._worst_gradient_error, self._other_orders = self.float32.gradient_error or 0, 0
        noise = Target(native.outputs).error_of(again.outputs)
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
        """Return the errors of the outputs and the gradients. What was not reached has inf."""
        output = self._outputs.error_of(results.outputs)
        if self._gradients is None:
            return output, None
        return output, self._gradients.error_of(results.gradients or [])

    def accepts(self, row: Row) -> bool:
        """Say whether the outputs and the gradients are both as good as float32's."""
        return self._accepts_outputs(row) and self._accepts_gradients(row)

    def hidden_loss(self, row: Row, results: Results) -> str | None:
        """Describe a loss of accuracy in the outputs that their error does not show, if any."""
        if self._accepts_outputs(row) and self._outputs.is_mostly_worse(
            results.outputs, self._native_outputs
        ):
            return (
                "large outputs, such as masked logits, hide that most others are over "
                f"{FAR_WORSE} times less accurate than float32's"
            )
        return None

    def rule_out_luck(self, rows: list[Row], run_with: Callable[[MatrixProduct], Results]) -> None:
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

    def _accepts_outputs(self, row: Row) -> bool:
        negligible = negligible_error(self._outputs.finite_entries)
        return is_as_accurate(row.output_error, self.float32.output_error, negligible)

    def _accepts_gradients(self, row: Row) -> bool:
        if self._gradients is None or row.gradient_error is None:
            return True
        negligible = negligible_error(self._gradients.finite_entries)
        return is_as_accurate(row.gradient_error, self._worst_gradient_error, negligible)


def _shuffled_sgemm(rng: np.random.Generator, a: Array, b: Array) -> Array:
    order = rng.permutation(len(b))
    return a[:, order] @ b[order]


def run_in_float64(new_trial: Callable[[], Trial], loss: Loss | None) -> tuple[Results, list[str]]:
    """Return the results, and notes on what stayed in float32."""
    try:
        results, report = _run_counting_float32(new_trial(), loss)
    except Exception:
        # Many a model makes tensors of the default dtype, such as a recurrent layer's first state.
        try:
            with default_dtype(torch.float64):
                results, report = _run_counting_float32(new_trial(), loss)
        except Exception as error:
            raise ValueError(f"the model cannot run in float64 ({error}); {_ADVICE}") from error
    notes = []
    if report.rows:
        layer = max(report.rows, key=lambda row: row.flops).layer
        if not report.native:
            raise ValueError(
                f"the model cannot run in float64: {layer} still multiplies in float32; {_ADVICE}"
            )
        notes.append(f"Even in float64 the model multiplies in float32, chiefly in {layer}.")
    if any(x.dtype not in (torch.float64, torch.complex128) for x in results.outputs):
        notes.append("Even in float64 the model returns a narrower dtype, which blurs the errors.")
    return results, notes


def _run_counting_float32(trial: Trial, loss: Loss | None) -> tuple[Results, Report]:
    """The report's rows are the products in float32, and its native rows those in float64."""
    with emulate(method=np.matmul) as run:
        return trial.run(loss), run.report()
