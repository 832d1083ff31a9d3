"""A whole model under each arithmetic, measured against the same model in float64.

`compare` checks its arguments, and runs the model in float32, in float64, and under each
arithmetic. Its parts are:

    copying         copies the model and its inputs, with the memory that they share
    runs            runs a copy once, forward and backward
    float64         makes the run in float64 compute the same function as the others
    results         collects a run's tensors, and measures them against another's
    accuracy        judges each run by float32's errors
    comparison      holds the rows, words the verdict, and prints both
"""

import itertools
import math
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.parameter import is_lazy

from sgemmcube._arithmetic import MODES, Message
from sgemmcube._tally import MatrixProduct
from sgemmcube._tally.coverage import on_coverage
from sgemmcube._tally.model_report import RAN_NATIVELY, Report, native_operators
from sgemmcube._text import progress
from sgemmcube.methods._catalog import METHODS
from sgemmcube.torch._modes import current_interceptor
from sgemmcube.torch._process import prepared_process
from sgemmcube.torch._run import Run, emulate

from .accuracy import Float32Standard, Measured
from .comparison import FLOAT32, ArithmeticRow, Comparison, judge
from .copying import RefusingOriginals
from .float64 import Float32Constants, run_in_float64
from .results import Results
from .runs import Loss, ModelRun

__all__ = ["Comparison", "compare"]

Arithmetics = Mapping[str, Mapping[str, Any]]

_DEFAULT_ARITHMETICS: Arithmetics = {
    **{mode: {"mode": mode, "range_policy": "check"} for mode in MODES},
    "rescale": {"range_policy": "rescale"},
    "fp16x1": {"scheme": "fp16x1", "range_policy": "check"},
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

    The outputs are judged together and each alone, and so are the gradients. One rounding may
    flip a ReLU, or decide a small tensor's error. So before an arithmetic fails on its gradients or
    on one tensor, the model runs up to eleven more times, with other roundings.

    Parameters
    ----------
    model : torch.nn.Module
        On the CPU, in training or evaluation mode. If it is not in float32, its copies are.
        Its outputs are all the tensors, arrays, numbers and strings in what it returns, within any
        containers and the attributes of any objects. The verdict names what it could not look
        into. A Hugging Face model's cache is no output.
    args : tuple or Tensor
        The model's positional inputs, as for `torch.export.export`; or its one input.
    kwargs : mapping, optional
        The model's keyword inputs.
    arithmetics : mapping, optional
        From a row's name to `emulate`'s options. By default: `gemm`'s modes as published,
        under ``range_policy="check"``, which are "termwise", "elementwise" and "reordered";
        "rescale"; plain FP16, "fp16x1"; and "ootomo_yokota", "cutlass_3xtf32" and "xla" of
        `sgemmcube.methods`.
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
        finite floating-point output, if its copy still uses the original's parameters or buffers,
        as through a lambda that holds ``self``, or if it writes to memory that it also holds as a
        NumPy array or in another dtype.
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
    >>> arithmetics = {"paper": {"range_policy": "check"}, "plain": {"scheme": "fp16x1"}}
    >>> found = sgemmcube.torch.compare(model, (x,), arithmetics=arithmetics)
    >>> found.verdict
    'paper is as good as float32 in the outputs, at 3 FP16 products.'
    >>> [(row.name, row.output_error < 1e-6) for row in found.rows]
    [('float32', True), ('paper', True), ('plain', False)]
    """
    _check_model(model, loss)
    inputs, runs = _as_inputs(args, kwargs), _as_runs(arithmetics)
    new_run = partial(ModelRun, model, inputs)
    if current_interceptor():
        raise RuntimeError("compare needs PyTorch's own float32: call it outside any emulate block")

    with _comparable_runs(), progress(2 + len(runs)) as announce:
        announce(FLOAT32)
        constants = Float32Constants()
        # This mode changes an encoder's path, so it gets a run of its own.
        new_run().run(loss, backward=False, watching=RefusingOriginals(model))
        with constants.recording():
            native = new_run().run(loss)
            again = new_run().run(loss, backward=False)
        announce("float64")
        with constants.applying():
            exact, notes = run_in_float64(model, inputs, loss)
        standard = Float32Standard(exact, native, again)
        del again

        measured, failures = {}, {}
        for name, run in runs.items():
            announce(name)
            model_run = new_run()
            failures[name] = _run_emulated(run, model_run, loss)
            measured[name] = standard.measure(model_run.results)

        def run_with(name: str, method: MatrixProduct) -> Results:
            announce(f"{name}, with other roundings")
            model_run = new_run()
            _run_emulated(emulate(method=method, measure=False), model_run, loss)
            return model_run.results

        standard.try_float32_in_other_orders(measured.values(), partial(run_with, FLOAT32))
        rows = []
        for name, run in runs.items():
            method = run._multiplier.method
            least = standard.try_in_other_orders(measured[name], method, partial(run_with, name))
            rows.append(_row(name, run, least, failures[name], standard))

    report = max((run.report() for run in runs.values()), key=lambda x: len(x.rows) + len(x.native))
    notes = [*_on_dtypes(model), *notes, *standard.notes(), *_on_native_calls(report)]
    verdict = " ".join([*on_coverage(report), judge(rows), *standard.caveats(measured.values())])
    if not report.rows:
        verdict = " ".join(on_coverage(report) if report.native else [_NO_PRODUCTS])
    float32 = ArithmeticRow(FLOAT32, *standard.float32[:2], as_good_as_float32=True)
    return Comparison(verdict, (float32, *rows), tuple(notes))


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
            runs[name] = emulate(**{"measure": False, **options})
        except (TypeError, ValueError) as error:
            raise type(error)(f"arithmetics[{name!r}]: {error}") from None
    return runs


def _run_emulated(run: Run, model_run: ModelRun, loss: Loss | None) -> str | None:
    """Run the model, and say what went wrong, if anything did."""
    failure = None
    try:
        with run:
            model_run.run(loss)
    except Exception as error:
        failure = error
    # The model may have wrapped a RangeError in another, so the report decides what happened.
    has_overflowed = any(row.range_errors for row in run.report().rows)
    if failure:
        finding = Message.of(failure).finding.strip().rpartition("\n")[2]
        kind = type(failure).__name__
        return finding if has_overflowed else f"the run failed with {kind}: {finding}"
    if has_overflowed:
        return "the model caught the RangeError, so the errors are not this arithmetic's"
    return None


def _row(
    name: str, run: Run, measured: Measured, failure: str | None, standard: Float32Standard
) -> ArithmeticRow:
    method, report = run._multiplier.method, run.report()
    is_finite = math.inf not in (measured.output_error, measured.gradient_error)
    if not (failure or is_finite):
        failure = "the results have inf or NaN, or other shapes, unlike those in float64"
    worst_tensor, worst_ratio = standard.worst_tensor(measured)
    return ArithmeticRow(
        name,
        measured.output_error,
        measured.gradient_error,
        as_good_as_float32=not failure and standard.accepts(measured),
        products=method.products,
        word_format=method.word_format,
        may_take_more=report._range_policy in ("rescale", "auto"),
        overflow=_overflowing_layer(report, is_finite),
        remark=failure or standard.hidden_loss(measured),
        worst_tensor=worst_tensor,
        worst_ratio=worst_ratio,
    )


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
    names = native_operators(report.native)
    return [f"These ran natively in every row: {names}."] if names else []


@contextmanager
def _comparable_runs() -> Iterator[None]:
    """Turn off the compiler for the native runs too."""
    with prepared_process(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", RAN_NATIVELY, RuntimeWarning)  # the notes say so
        yield
