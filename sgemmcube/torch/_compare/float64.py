# mypy: allow-subclassing-any, allow-untyped-calls
"""The run in float64, which must compute the same function as the runs in float32.

So it gets their random numbers, their machine epsilon, and a loss whose own tensors are widened.
"""

import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from functools import partial
from types import SimpleNamespace
from typing import Any
from unittest import mock

import numpy as np
import torch
from torch import Tensor, nn
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves, tree_map

from sgemmcube._tally.model_report import Report
from sgemmcube.torch._operators import tensors_in
from sgemmcube.torch._run import emulate

from .copying import Inputs
from .results import Results
from .runs import Loss, ModelRun

Function = Callable[..., Any]

_ADVICE = "take each dtype from the inputs or the parameters, and register constants as buffers"

_FLOAT32 = torch.finfo(torch.float32)
_WIDER = {torch.float32: torch.float64, torch.complex64: torch.complex128}
_NARROWER = {wide: narrow for narrow, wide in _WIDER.items()}

_SAMPLERS = {
    f"aten::{name}{form}"
    for name in (
        *("rand", "randn", "uniform", "normal", "log_normal", "exponential", "cauchy", "geometric"),
        *("bernoulli", "multinomial", "poisson", "binomial", "randint", "random"),
        *("_standard_gamma", "_sample_dirichlet"),
    )
    for form in ("", "_", "_like")
}
_FLOAT_FACTORIES = {"aten::rand", "aten::randn", "aten::normal"}


def run_in_float64(
    model: nn.Module, inputs: Inputs, loss: Loss | None
) -> tuple[Results, list[str]]:
    """Return the results, and notes on what stayed in float32."""
    try:
        results, report = _run_counting_float32(ModelRun(model, inputs, _widened), loss)
    except Exception:
        # Many a model makes tensors of the default dtype, such as a recurrent layer's first state.
        try:
            with _default_dtype(torch.float64):
                results, report = _run_counting_float32(ModelRun(model, inputs, _widened), loss)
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
    if any(x.dtype not in (torch.float64, torch.complex128) for x in results.outputs.values()):
        notes.append("Even in float64 the model returns a narrower dtype, which blurs the errors.")
    return results, notes


def _run_counting_float32(model_run: ModelRun, loss: Loss | None) -> tuple[Results, Report]:
    """Also return a report, whose rows count the products in float32; float64's are native."""

    def widening_loss(output: object) -> Tensor:
        assert loss
        with _WideningFloat32():
            return loss(output)

    with emulate(method=np.matmul, measure=False) as run, _DrawingInFloat32():
        return model_run.run(widening_loss if loss else None), run.report()


class Float32Constants:
    """Keeps float32's epsilon where a function would take that of its operand's dtype.

    A model may also ask for float64's on purpose. So only the lines that asked for float32's
    during `recording` get it during `applying`.
    """

    def __init__(self) -> None:
        self._lines: set[object] = set()

    def recording(self) -> AbstractContextManager[None]:
        """Return the context for the run in float32."""
        return self._replacing_functions(apply=False)

    def applying(self) -> AbstractContextManager[None]:
        """Return the context for the run in float64."""
        return self._replacing_functions(apply=True)

    @contextmanager
    def _replacing_functions(self, apply: bool) -> Iterator[None]:
        """A function mode would miss `finfo`, and all that a checkpoint computes again."""
        threads = {threading.get_ident()}

        def call(original: Function, as_in_float32: Function, *args: Any, **kwargs: Any) -> object:  # noqa: ANN401
            caller, dtypes = sys._getframe(1), _dtypes(args, kwargs) or {torch.get_default_dtype()}
            line = caller.f_code, caller.f_lineno
            if threading.get_ident() in threads:
                if not apply and dtypes <= _WIDER.keys():
                    self._lines.add(line)
                if apply and line in self._lines and dtypes & _NARROWER.keys():
                    return as_in_float32(original, *args, **kwargs)
            return original(*args, **kwargs)

        with ExitStack() as undo:
            undo.callback(threads.clear)  # a module imported meanwhile may keep a replacement
            for owner, name, as_in_float32 in _USERS_OF_EPSILON:
                replacement = partial(call, getattr(owner, name), as_in_float32)
                undo.enter_context(mock.patch.object(owner, name, replacement))
            yield


def _finfo(finfo: Function, *args: object, **kwargs: object) -> object:
    """`min` and `max` stay float64's: they stand for infinity, and must overflow alike."""
    wide = finfo(*args, **kwargs)
    names = ("bits", "dtype", "eps", "resolution", "smallest_normal", "tiny")
    return SimpleNamespace(min=wide.min, max=wide.max, **{x: getattr(_FLOAT32, x) for x in names})


def _rms_norm(
    rms_norm: Function,
    input: Tensor,
    normalized_shape: Sequence[int],
    weight: Tensor | None = None,
    eps: float | None = None,
) -> object:
    return rms_norm(input, normalized_shape, weight, _FLOAT32.eps if eps is None else eps)


def _with_rank_tolerance(
    keyword: str, operands: int, function: Function, /, *args: object, **kwargs: object
) -> object:
    """Singular values under this share of the largest count as zero, unless the caller chose."""
    chosen = [kwargs.get(name) for name in ("rtol", "rcond", "tol")] + [*args[operands:][:1]]
    atol = kwargs.get("atol")
    if all(x is None for x in chosen) and (atol is None or not torch.as_tensor(atol).any()):
        matrix = tensors_in(args, kwargs)[0]
        args, kwargs = args[:operands], kwargs | {keyword: max(matrix.shape[-2:]) * _FLOAT32.eps}
    return function(*args, **kwargs)


_USERS_OF_EPSILON: list[tuple[object, str, Function]] = [
    (torch, "finfo", _finfo),
    (torch, "rms_norm", _rms_norm),
    (torch.linalg, "pinv", partial(_with_rank_tolerance, "rtol", 1)),
    (torch.linalg, "matrix_rank", partial(_with_rank_tolerance, "rtol", 1)),
    (torch.linalg, "lstsq", partial(_with_rank_tolerance, "rcond", 2)),
]


def _widened(x: Any) -> Any:  # noqa: ANN401
    """Return a float32 or complex64 tensor at twice the width, and anything else as it is."""
    return x.to(_WIDER[x.dtype]) if isinstance(x, Tensor) and x.dtype in _WIDER else x


@contextmanager
def _default_dtype(dtype: torch.dtype) -> Iterator[None]:
    """Set the dtype of the tensors that a model makes without naming one."""
    before = torch.get_default_dtype()
    torch.set_default_dtype(dtype)
    try:
        yield
    finally:
        torch.set_default_dtype(before)


class _DrawingInFloat32(TorchDispatchMode):
    """From one seed, PyTorch draws other numbers in float64. This draws float32's, and widens."""

    supports_higher_order_operators = True

    def __torch_dispatch__(
        self,
        func: Any,  # noqa: ANN401
        types: object,
        args: Sequence[Any] = (),
        kwargs: dict[str, Any] | None = None,
    ) -> object:
        kwargs = kwargs or {}
        name = func.name().partition(".")[0]
        if name in _FLOAT_FACTORIES and not _dtypes(args, kwargs):
            kwargs = kwargs | {"dtype": torch.get_default_dtype()}
        if name not in _SAMPLERS or not _dtypes(args, kwargs) & _NARROWER.keys():
            return func(*args, **kwargs)
        drawn = func(*tree_map(_narrowed, args), **tree_map(_narrowed, kwargs))
        out = args[0] if name.endswith("_") else kwargs.get("out")
        if out is not None:
            return out.resize_(drawn.shape).copy_(drawn)
        return drawn if kwargs.get("dtype") in _WIDER else _widened(drawn)


class _WideningFloat32(TorchFunctionMode):
    """A loss holds its own targets and weights, in float32. This widens those that meet float64."""

    def __torch_function__(
        self,
        func: Callable[..., object],
        types: object,
        args: Sequence[Any] = (),
        kwargs: dict[str, Any] | None = None,
    ) -> object:
        kwargs = kwargs or {}
        name = getattr(func, "__name__", "")
        may_write = name.endswith("_") and name not in ("__matmul__", "__rmatmul__")
        if not may_write and "out" not in kwargs and _dtypes(args, kwargs) & _NARROWER.keys():
            args, kwargs = tree_map(_widened, (args, kwargs))
        return func(*args, **kwargs)


def _dtypes(*arguments: object) -> set[object]:
    leaves = tree_leaves(arguments)
    return {getattr(x, "dtype", x) for x in leaves if isinstance(x, Tensor | torch.dtype)}


def _narrowed(x: Any) -> Any:  # noqa: ANN401
    if isinstance(x, Tensor):
        return x.to(_NARROWER.get(x.dtype, x.dtype))
    return _NARROWER.get(x, x) if isinstance(x, torch.dtype) else x
