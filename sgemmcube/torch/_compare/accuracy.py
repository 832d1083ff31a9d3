"""The errors of each run against float64, and whether they are as small as float32's.

One norm over all the outputs, and one over all the gradients, decide first. A norm can hide a loss
in three ways, and each has a test of its own:

- a few large entries outweigh the others, so the entries that are far worse are counted;
- a large tensor outweighs a small one, so each tensor is judged alone;
- every run shares one error that no product causes, so each run is compared with float32's too.

One rounding can decide a small tensor's error, or flip a ReLU. So before a run fails the last two
tests, float32 and then the arithmetic itself run again, with their sums in other orders.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from sgemmcube._tally import Array, MatrixProduct
from sgemmcube._tally.comparing import in_another_order
from sgemmcube._text import error_text, listed, percent, ratio_text

from .results import GRADIENTS, OUTPUTS, Errors, ReferenceRun, Results, Tensors, is_discrete

_UNIT_ROUNDOFF = 2.0**-24
_NEGLIGIBLE = 2.0**-22
"""Two FP16 words resolve no more. Where sums are short, float32 may be more than a bit better."""
_NEGLIGIBLE_IN_FEW = 2.0**-20
_FEW_ENTRIES = 32

_WORSE = 2
"""Two sound orders of summation in float32 differ by about this factor."""
_WORSE_IN_ONE_TENSOR = 4
"""The worst of hundreds of tensors is further off by chance."""
_FAR_WORSE = 16
"""Of two independent normal errors of one size, the first is so much larger in 4% of entries."""
_FEWEST_WORSE_ENTRIES = 16

_ONLY_NOISE = 0.1
"""A tensor that float32 misses by so much is zero but for rounding, as a key's bias's gradient."""
_TOLERATED_VARIATION = 0.1
"""The share of float32's error by which two of its runs may differ, without moving a verdict."""
_SENSITIVE = 2.0**-11
"""A float32 error beyond one rounding to FP16 no longer tells one arithmetic from another."""

_FLOAT32_ORDERS, _OWN_ORDERS = 8, 2
"""A rounding that flips a ReLU in one run, and in none of nine others, has a chance under 4%."""


class Measured(NamedTuple):
    """A run's distances from the runs in float64 and in float32."""

    output_error: float
    gradient_error: float | None
    errors: Errors
    from_float32: Errors
    is_mostly_worse: bool


class Float32Standard:
    """Float32's errors, from the `exact` run in float64 and two identical runs in float32."""

    def __init__(self, exact: Results, native: Results, again: Results) -> None:
        self._native = ReferenceRun(native)
        variation = self._native.errors_of(again)
        varying = [name for name in native.other_outputs if variation[name]]
        self._left_out = [*native.unread_outputs, *(f"{x} (not reproducible)" for x in varying)]
        self._exact = ReferenceRun(exact)
        if not self._exact.entries[OUTPUTS]:
            raise ValueError("the model returns no finite floating-point entry to compare")
        if not self._exact.norms.get(GRADIENTS, 1):
            raise ValueError("the loss has no finite gradient that is not zero, even in float64")
        self.float32 = self.measure(native)
        _check_float32(self.float32, variation[OUTPUTS])
        self._names = [x for x in self._exact.tensors if x in variation and x not in varying]
        self._largest_errors = dict(self.float32.errors)
        self._spread = dict.fromkeys(self.float32.from_float32, 0.0)
        """How far other roundings in the products move float32's results."""

    def measure(self, results: Results) -> Measured:
        """Measure a run. What it did not reach has an infinite error."""
        errors = self._exact.errors_of(results)
        is_mostly_worse = errors[OUTPUTS] < math.inf and _is_mostly_worse(
            results.outputs, self._native.tensors, self._exact.tensors
        )
        distances = self._native.errors_of(results)
        return Measured(errors[OUTPUTS], errors.get(GRADIENTS), errors, distances, is_mostly_worse)

    def try_float32_in_other_orders(
        self, runs: Iterable[Measured], run_with: Callable[[MatrixProduct], Results]
    ) -> None:
        """Find how far float32's own errors can stray, for as long as that may save a run."""
        doubtful = [
            run
            for run in runs
            if self._passes(run, OUTPUTS) and run.gradient_error != math.inf
            if not run.is_mostly_worse
        ]
        if any(map(self._has_shared_error, self._exact.groups)) or any(
            map(self._loss_outside_norms, doubtful)
        ):
            distances = self.measure(run_with(_sgemm_off_by_an_ulp)).from_float32
            self._spread = _merged(max, self._spread, distances)
        for seed in range(1, _FLOAT32_ORDERS + 1):
            if all(map(self.accepts, doubtful)):
                break
            other = self.measure(run_with(in_another_order(np.matmul, seed)))
            self._largest_errors = _merged(max, self._largest_errors, other.errors)
            self._spread = _merged(max, self._spread, other.from_float32)

    def try_in_other_orders(
        self, run: Measured, method: MatrixProduct, run_with: Callable[[MatrixProduct], Results]
    ) -> Measured:
        """Return `run` with each tensor's least error. A real loss stays in any order."""
        for seed in range(1, _OWN_ORDERS + 1):
            if (
                not self._passes_in_norm(run)
                or run.is_mostly_worse
                or not self._loss_outside_norms(run)
            ):
                break
            other = self.measure(run_with(in_another_order(method, seed)))
            run = run._replace(
                errors=_merged(min, run.errors, other.errors),
                from_float32=_merged(min, run.from_float32, other.from_float32),
            )
        return run

    def accepts(self, run: Measured) -> bool:
        """Say whether a run passes every test."""
        return self._passes_in_norm(run) and not self.hidden_loss(run)

    def hidden_loss(self, run: Measured) -> str | None:
        """Describe a loss of accuracy that the two norms do not show, if there is one."""
        if self._passes(run, OUTPUTS) and run.is_mostly_worse:
            return (
                "large outputs, such as masked logits, hide that most others are over "
                f"{_FAR_WORSE} times less accurate than float32's"
            )
        return self._loss_outside_norms(run) if self._passes_in_norm(run) else None

    def worst_tensor(self, run: Measured) -> tuple[str | None, float | None]:
        """Name the tensor that is furthest beyond its limit, with its error over float32's."""
        names = [x for x in self._judged_names() if run.errors[x]]
        if not names or math.inf in (run.output_error, run.gradient_error):
            return None, None
        name = max(names, key=lambda x: run.errors[x] / self._limit(x))
        least = 1 / max(self._exact.entries[name], 1) if self._is_discrete(name) else _UNIT_ROUNDOFF
        return name, run.errors[name] / max(self._largest_errors[name], least)

    def caveats(self, runs: Iterable[Measured]) -> list[str]:
        """Say what the verdict leaves out, and if being as good as float32 says little."""
        omitted = [f"Not compared: {_first_few(self._left_out)}."] if self._left_out else []
        if not self._exact.norms[OUTPUTS]:
            return [*omitted, "The outputs are all zero, so they make a weak test."]
        if not any(run.output_error for run in (self.float32, *runs)):
            return [*omitted, "Every run gives float64's outputs, so they make a weak test."]
        if self._has_shared_error(OUTPUTS):
            return [*omitted, self._on_shared_error(OUTPUTS)]
        errors = {"outputs": self.float32.output_error, "gradients": self._float32_gradient_error}
        weak = [
            f"Float32's own {name} are off by {error_text(error)}, so they make a weak test."
            for name, error in errors.items()
            if error > _SENSITIVE
        ]
        return [*omitted, *weak[:1]]

    def notes(self) -> list[str]:
        """Say what the gradients were held to, if that is not in the row of float32."""
        notes = []
        if self._float32_gradient_error > _WORSE * (self.float32.gradient_error or 0):
            notes.append(
                "With its sums in other orders, float32's gradient error reached "
                f"{error_text(self._float32_gradient_error)}. The rows are held to that."
            )
        if GRADIENTS in self._exact.groups and self._has_shared_error(GRADIENTS):
            notes.append(self._on_shared_error(GRADIENTS))
        return notes

    @property
    def _float32_gradient_error(self) -> float:
        return self._largest_errors.get(GRADIENTS, 0)

    def _passes(self, run: Measured, group: str) -> bool:
        error, float32_error = run.output_error, self.float32.output_error
        if group == GRADIENTS:
            error, float32_error = run.gradient_error or 0, self._float32_gradient_error
        return error <= max(_WORSE * float32_error, self._negligible(group))

    def _passes_in_norm(self, run: Measured) -> bool:
        return all(self._passes(run, group) for group in self._exact.groups)

    def _loss_outside_norms(self, run: Measured) -> str | None:
        """Describe a loss in one tensor, or one that an error shared with float32 hides."""
        name, ratio = self.worst_tensor(run)
        if name and ratio and run.errors[name] > self._limit(name):
            if not self._is_discrete(name):
                return f"the error in {name} is {ratio_text(ratio)} times float32's"
            ours, float32 = percent(min(run.errors[name], 1)), percent(self._largest_errors[name])
            return f"{name} differs from float64's in {ours} of its entries, float32's in {float32}"
        for name in (*self._exact.groups, *self._judged_names()):
            distance, spread = run.from_float32[name], self._spread_of(name)
            if not self._is_discrete(name) and distance > _FAR_WORSE * spread:
                return (
                    f"the distance from float32 is {error_text(distance)} in {name}, where other "
                    f"roundings move float32 by at most {error_text(spread)}"
                )
        return None

    def _judged_names(self) -> Iterator[str]:
        for name in self._names:
            is_noise = not self._exact.norms[name] or self._largest_errors[name] > _ONLY_NOISE
            if self._is_discrete(name) or not is_noise:
                yield name

    def _limit(self, name: str) -> float:
        has_few = self._exact.entries[name] < _FEW_ENTRIES
        factor = _FAR_WORSE if has_few else _WORSE_IN_ONE_TENSOR
        return max(factor * self._largest_errors[name], _NEGLIGIBLE_IN_FEW)

    def _negligible(self, name: str) -> float:
        return _NEGLIGIBLE_IN_FEW if self._exact.entries[name] < _FEW_ENTRIES else _NEGLIGIBLE

    def _spread_of(self, name: str) -> float:
        return max(self._spread[name], self._negligible(name))

    def _is_discrete(self, name: str) -> bool:
        return name in self._exact.tensors and is_discrete(self._exact.tensors[name])

    def _has_shared_error(self, group: str) -> bool:
        return self.float32.errors[group] > _FAR_WORSE * self._spread_of(group)

    def _on_shared_error(self, group: str) -> str:
        error = error_text(self.float32.errors[group])
        return (
            f"Every row shares an error of {error} in {group}, which no product causes, so each "
            "is also judged by its distance from float32."
        )


def _check_float32(float32: Measured, variation: float) -> None:
    if variation > _TOLERATED_VARIATION * float32.output_error or variation == math.inf:
        raise ValueError(
            f"the model's outputs differ from run to run, by {error_text(variation)}, although "
            "each starts from the same weights, inputs and random state; remove what else "
            "varies, such as a generator or a counter outside the model"
        )
    if math.inf in (float32.output_error, float32.gradient_error):
        raise ValueError(
            "float32 itself cannot be measured: it gives other shapes than float64 does, or "
            "inf or NaN in other places"
        )


def _is_mostly_worse(outputs: Tensors, native: Tensors, exact: Tensors) -> bool:
    """Say whether, of the entries that differ from float32's, most are far less accurate."""
    different = worse = 0
    for name, x in outputs.items():
        float32, reference = native[name], exact[name]
        allowed = _FAR_WORSE * ((float32 - reference).abs() + _UNIT_ROUNDOFF * reference.abs())
        different += int(((x != float32) & reference.isfinite()).sum())
        worse += int(((x - reference).abs() > allowed).sum())
    return worse >= _FEWEST_WORSE_ENTRIES and 2 * worse > different


def _merged(choose: Callable[[float, float], float], errors: Errors, others: Errors) -> Errors:
    """An infinite error says only that the other run went wrong, and so is ignored."""
    return {
        name: choose(x, others[name]) if others[name] < math.inf else x
        for name, x in errors.items()
    }


def _sgemm_off_by_an_ulp(a: Array, b: Array) -> Any:  # noqa: ANN401
    """Another order would not move a product whose sums are very short."""
    signs = np.random.default_rng(0).choice(np.array([-1, 1], np.float32), (len(a), b.shape[1]))
    return (a @ b) * (1 + 2 * _UNIT_ROUNDOFF * signs)


def _first_few(names: list[str]) -> str:
    return listed(names if len(names) <= 3 else [*names[:2], f"{len(names) - 2} more"])
