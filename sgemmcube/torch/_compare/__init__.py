"""A whole model under each arithmetic, measured against the same model in float64.

`compare` checks its arguments, and runs the model in float32, in float64, and under each
arithmetic. Its parts are:

    runs            runs a copy of the model once, and collects its outputs and gradients
    float64         makes the run in float64 compute the same function as the others
    accuracy        measures each run against float64, and judges it by float32's errors
    comparison      holds the rows, words the verdict, and prints both
"""

import itertools
import math
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.parameter import is_lazy

from sgemmcube._arithmetic import MODES, Message
from sgemmcube._tally import MatrixProduct
from sgemmcube._tally.verdict import on_coverage
from sgemmcube._text import progress
from sgemmcube.methods._catalog import METHODS
from sgemmcube.torch._modes import current_interceptor
from sgemmcube.torch._process import prepared_process
from sgemmcube.torch._report import Report
from sgemmcube.torch._run import RAN_NATIVELY, Run, emulate

from .accuracy import Baseline
from .comparison import FLOAT32, ArithmeticRow, Comparison, judge
from .float64 import run_in_float64
from .runs import Loss, ModelCopy, RefusingOriginals, Results

__all__ = ["Comparison", "compare"]

Arithmetics = Mapping[str, Mapping[str, Any]]

_DEFAULT_ARITHMETICS: Arithmetics = {
    **{mode: {"mode": mode} for mode in MODES},
    "rescale": {"range_policy": "rescale"},
    "fp16x1": {"scheme": "fp16x1"},
    **{name: {"method": METHODS[name]} for name in ("ootomo_yokota", "cutlass_3xtf32", "xla")},
}

_NO_PRODUCTS = "Nothing was emulated: the model multiplies no matrices, so every row is float32's."


def compare(
    model: nn.Module,
    args: tuple[Any, ...] | Tensor,
    kwargs: Mapping[str, Any] | None = None,
    *,
    arithmetics: Mapping[str, Mapping[str, Any]] | None = None,
    loss: Callable[[Any], Tensor] | None = None,
) -> Comparison:
    """Say which arithmetics are as good as float32 for a whole model.

    The model runs in float64, in PyTorch's own float32, and under each arithmetic. Each run has
    its own copy of the model and the inputs, and draws the same random numbers, so it sees the
    same dropout. The model, its buffers and gradients, and the random generators of PyTorch, NumPy
    and Python are left as they were. On a terminal, progress is shown on stderr.

    A gradient jumps where a rounding takes a ReLU's input across zero. So before an arithmetic
    fails on its gradients alone, float32 runs up to eight more times, with its sums in other
    orders, and the largest of its gradient errors counts.

    Parameters
    ----------
    model : torch.nn.Module
        On the CPU, in training or evaluation mode. If it is not in float32, its copies are.
        Its outputs are the floating-point tensors in what it returns, within any tuples, lists,
        mappings and dataclasses. A Hugging Face model's cache is no output.
    args : tuple or Tensor
        The model's positional inputs, as for `torch.export.export`; or its one input.
    kwargs : mapping, optional
        The model's keyword inputs.
    arithmetics : mapping, optional
        From a row's name to `emulate`'s options. By default: `gemm`'s modes, "termwise",
        "elementwise" and "reordered"; "rescale"; plain FP16, "fp16x1"; and "ootomo_yokota",
        "cutlass_3xtf32" and "xla" of `sgemmcube.methods`.
    loss : callable, optional
        From the model's output to a scalar tensor. With it, the gradients are compared too.
        In the run in float64, the float32 tensors that it holds, such as targets, are widened.

    Returns
    -------
    Comparison
        The verdict, and a row for each run. An arithmetic that overflows has a row that names the
        layer, and the others still run.

    Raises
    ------
    ValueError
        If the model cannot run in float64, if its outputs differ from run to run, if it has no
        finite floating-point output, or if its copy still uses the original's parameters or
        buffers, as through a lambda that holds ``self``.
    TypeError
        If the model or an input cannot be copied by `copy.deepcopy`.
    RuntimeError
        Inside an `emulate` block, where float32 would not be PyTorch's own.

    Examples
    --------
    >>> import torch
    >>> import sgemmcube
    >>> _ = torch.manual_seed(0)
    >>> model, x = torch.nn.Linear(256, 64), torch.randn(32, 256)
    >>> arithmetics = {"paper": {}, "plain": {"scheme": "fp16x1"}}
    >>> found = sgemmcube.torch.compare(model, (x,), arithmetics=arithmetics)
    >>> found.verdict
    'paper is as good as float32 in the outputs, at 3 FP16 products.'
    >>> [(row.name, row.output_error < 1e-6) for row in found.rows]
    [('float32', True), ('paper', True), ('plain', False)]
    """
    _check_model(model, loss)
    inputs, runs = _as_inputs(args, kwargs), _as_runs(arithmetics)
    new_copy = partial(ModelCopy, model, inputs)
    if current_interceptor():
        raise RuntimeError("compare needs PyTorch's own float32: call it outside any emulate block")

    with _comparable_runs(), progress(2 + len(runs)) as announce:
        announce(FLOAT32)
        with prepared_process():
            native = new_copy().run(loss, watching=RefusingOriginals(model))
            again = new_copy().run(loss, backward=False)
        announce("float64")
        exact, notes = run_in_float64(model, inputs, loss)
        baseline = Baseline(exact, native, again)
        del native, again
        rows = []
        for name, run in runs.items():
            announce(name)
            rows.append(_run_emulated(name, run, new_copy(), loss, baseline))

        def run_with(method: MatrixProduct) -> Results:
            announce("float32, with its sums in another order")
            with emulate(method=method):
                return new_copy().run(loss)

        baseline.try_other_orders(rows, run_with)

    rows = [replace(x, as_good_as_float32=not x.remark and baseline.accepts(x)) for x in rows]
    report = max((run.report() for run in runs.values()), key=lambda x: len(x.rows) + len(x.native))
    notes = [*_on_dtypes(model), *notes, *baseline.notes(), *_on_native_calls(report)]
    verdict = " ".join([*on_coverage(report), judge(rows), *baseline.caveats()])
    if not report.rows:
        verdict = " ".join(on_coverage(report) if report.native else [_NO_PRODUCTS])
    return Comparison(verdict, (baseline.float32, *rows), tuple(notes))


def _check_model(model: object, loss: object) -> None:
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


def _as_inputs(args: object, kwargs: object) -> tuple[tuple[Any, ...], dict[str, Any]]:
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


def _as_runs(arithmetics: Arithmetics | None) -> dict[str, Run]:
    """Return what `emulate` makes of each row's options."""
    arithmetics = _DEFAULT_ARITHMETICS if arithmetics is None else arithmetics
    example = 'as in {"plain": {"scheme": "fp16x1"}}'
    if not isinstance(arithmetics, Mapping) or not all(
        isinstance(name, str) and isinstance(x, Mapping) for name, x in arithmetics.items()
    ):
        raise TypeError(f"arithmetics must map each row's name to emulate's options, {example}")
    if not arithmetics:
        raise ValueError(f"arithmetics is empty; leave it out, or name some, {example}")
    if FLOAT32 in arithmetics:
        raise ValueError(f"{FLOAT32!r} names the row of PyTorch's own arithmetic; choose another")
    runs = {}
    for name, options in arithmetics.items():
        try:
            runs[name] = emulate(**options)
        except (TypeError, ValueError) as error:
            raise type(error)(f"arithmetics[{name!r}]: {error}") from None
    return runs


def _run_emulated(
    name: str, run: Run, copied: ModelCopy, loss: Loss | None, baseline: Baseline
) -> ArithmeticRow:
    remark = None
    try:
        with run:
            copied.run(loss)
    except Exception as error:
        # The model may have wrapped a RangeError in another, so the report decides what this is.
        remark = Message.of(error).finding.strip().rpartition("\n")[2]
        if not any(row.range_errors for row in run.report().rows):
            remark = f"the run failed with {type(error).__name__}: {remark}"
    errors, report = baseline.errors(copied.results), run.report()
    if not remark and any(row.range_errors for row in report.rows):
        remark = "the model caught the RangeError, so the errors are not this arithmetic's"
    if math.inf in errors and not remark:
        remark = "the results have inf or NaN, or other shapes, unlike those in float64"
    method = run._multiplier.method
    row = ArithmeticRow(
        name,
        *errors,
        products=method.products,
        word_format=method.word_format,
        may_take_more=report._range_policy == "rescale",
        overflow=_overflowing_layer(report, is_finite=math.inf not in errors),
    )
    return replace(row, remark=remark or baseline.describe_hidden_loss(row, copied.results))


def _overflowing_layer(report: Report, is_finite: bool) -> str | None:
    """Name the layer that raised RangeError, or else that whose operands are furthest too large."""
    if report.rows and report.rows[0].range_errors:  # such rows come first
        return report.rows[0].layer
    if report._range_policy not in ("ignore", "saturate"):
        return None
    binades_above = [
        (exponents[1] - window[1], row.layer)
        for row in report.rows
        for exponents, window in [
            (row.a_exponents, report.a_window),
            (row.b_exponents, report.b_window),
        ]
        if exponents
    ]
    binades, layer = max(binades_above, default=(0, None))
    # An entry in the first binade above the window need not overflow.
    return layer if binades > 1 or (binades == 1 and not is_finite) else None


def _on_dtypes(model: nn.Module) -> list[str]:
    dtypes = {x.dtype for x in model.parameters() if x.is_floating_point()} - {torch.float32}
    names = " and ".join(sorted(str(dtype).removeprefix("torch.") for dtype in dtypes))
    return [f"The model is in {names}: what is compared is model.float()."] if dtypes else []


def _on_native_calls(report: Report) -> list[str]:
    names = dict.fromkeys(f"{row.operator} ({row.reason})" for row in report.native)
    return [f"These ran natively in every row: {'; '.join(names)}."] if names else []


@contextmanager
def _comparable_runs() -> Iterator[None]:
    """Turn off the transformer's fast path in float32 too, since no emulated run takes it."""
    was_enabled = torch.backends.mha.get_fastpath_enabled()
    torch.backends.mha.set_fastpath_enabled(False)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", RAN_NATIVELY, RuntimeWarning)  # the notes say so
            yield
    finally:
        torch.backends.mha.set_fastpath_enabled(was_enabled)
