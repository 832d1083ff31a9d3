# mypy: allow-subclassing-any, allow-untyped-calls
"""What the run in float64 needs, to compute the same function as the runs in float32."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves, tree_map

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


def widened(x: Any) -> Any:  # noqa: ANN401
    """Return a float32 or complex64 tensor at twice the width, and anything else as it is."""
    return x.to(_WIDER[x.dtype]) if isinstance(x, Tensor) and x.dtype in _WIDER else x


@contextmanager
def default_dtype(dtype: torch.dtype) -> Iterator[None]:
    """Set the dtype of the tensors that a model makes without naming one."""
    before = torch.get_default_dtype()
    torch.set_default_dtype(dtype)
    try:
        yield
    finally:
        torch.set_default_dtype(before)


class DrawingInFloat32(TorchDispatchMode):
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
        return drawn if kwargs.get("dtype") in _WIDER else widened(drawn)


class WideningFloat32(TorchFunctionMode):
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
            args, kwargs = tree_map(widened, (args, kwargs))
        return func(*args, **kwargs)


def _dtypes(*arguments: object) -> set[object]:
    leaves = tree_leaves(arguments)
    return {getattr(x, "dtype", x) for x in leaves if isinstance(x, Tensor | torch.dtype)}


def _narrowed(x: Any) -> Any:  # noqa: ANN401
    if isinstance(x, Tensor):
        return x.to(_NARROWER.get(x.dtype, x.dtype))
    return _NARROWER.get(x, x) if isinstance(x, torch.dtype) else x
