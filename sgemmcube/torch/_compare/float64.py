# mypy: allow-subclassing-any, allow-untyped-calls
"""The run in float64, which must compute the same function as the runs in float32."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves, tree_map

from sgemmcube.torch._report import Report
from sgemmcube.torch._run import emulate

from .runs import Inputs, Loss, ModelCopy, Results

_ADVICE = "take each dtype from the inputs or the parameters, and register constants as buffers"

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
        results, report = _run_counting_float32(_Float64Copy(model, inputs), loss)
    except Exception:
        # Many a model makes tensors of the default dtype, such as a recurrent layer's first state.
        try:
            with _default_dtype(torch.float64):
                results, report = _run_counting_float32(_Float64Copy(model, inputs), loss)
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


class _Float64Copy(ModelCopy):
    """The float32 copies, widened. Unlike `Module.double`, it widens unregistered tensors too."""

    def _to_own_width(self, x: Tensor) -> Tensor:
        return _widened(x)


def _run_counting_float32(copied: ModelCopy, loss: Loss | None) -> tuple[Results, Report]:
    """Also return a report, whose rows count the products in float32; float64's are native."""

    def widening_loss(output: object) -> Tensor:
        assert loss
        with _WideningFloat32():
            return loss(output)

    with emulate(method=np.matmul, measure=False) as run, _DrawingInFloat32():
        return copied.run(widening_loss if loss else None), run.report()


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
