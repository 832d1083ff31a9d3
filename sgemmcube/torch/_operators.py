# mypy: allow-untyped-calls
"""What to do with each of PyTorch's operators: lower, decompose, report or just run it."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import torch
from torch import Tensor
from torch._prims_common.wrappers import _maybe_resize_out

from sgemmcube.torch import _attention, _convolution, _products, _recurrent
from sgemmcube.torch._dispatcher import KeySet, keys_left_to_callees, writes_through_callees
from sgemmcube.torch._products import Multiply
from sgemmcube.torch._work import native_flops

Operator = Any
"""One overload of an operator, or a higher-order one. Their classes are private to PyTorch."""
Kernel = Callable[..., object]

HIGHER_ORDER = "a higher-order operator"
_A_FACTORISATION = "a factorisation or solver"

# A lowering computes an operator from matrix products. It takes a `Multiply` and the operator's
# arguments, and returns None for invalid arguments, so that PyTorch raises its own error.
_LOWERINGS: dict[str, Callable[..., Any]] = {
    "aten::mm": _products.mm,
    "aten::bmm": _products.bmm,
    "aten::mv": _products.mv,
    "aten::dot": _products.dot,
    "aten::vdot": _products.dot,
    "aten::addmm": _products.accumulating(_products.mm),
    "aten::baddbmm": _products.accumulating(_products.bmm),
    "aten::addbmm": _products.accumulating(_products.summed_bmm),
    "aten::addmv": _products.accumulating(_products.mv),
    "aten::addr": _products.addr,
    "aten::convolution": _convolution.forward,
    "aten::_convolution": _convolution.forward,
    "aten::convolution_backward": _convolution.backward,
    "aten::_scaled_dot_product_flash_attention_for_cpu": _attention.forward,
    "aten::_scaled_dot_product_flash_attention_for_cpu_backward": _attention.backward,
}

# Autograd does not decompose these, as they have their own derivatives. They call those above.
_WRAPPERS = {
    f"aten::{name}"
    for name in ("linear", "_trilinear", "_euclidean_dist", "conv_tbc", "affine_grid_generator")
}
_FUSED_LSTM = "aten::mkldnn_rnn_layer"
_EXPLICIT_KERNELS = ("CompositeExplicitAutograd", "CompositeExplicitAutogradNonFunctional")

# PyTorch does not mark the operators that multiply matrices, so words in their names must tell.
_FACTORISATION = re.compile(
    r"cholesky|(?<!re)solve|lstsq|svd|(^|_)(eig\w*|lu|ldl|qr|p?inv|det|slogdet)(_(?!unpack)|$)"
    r"|geqrf|or[mg]qr|householder|^p?inverse|logdet"
    # PyTorch adds to `linalg` with most releases, so all of it counts but what is known not to.
    r"|^_?(linalg|matrix)_(?!(vector_|matrix_)?norm|cross|diagonal|vander|check_errors|_powsum|H$"
    r"|matmul|multi_dot|vecdot|(matrix_)?(exp|power))"
)
_PRODUCT = re.compile(
    r"(mm|mv|dot)(_|$)|matmul|einsum|(^|_)(q|bi|tri)?linear(_|$)|conv(?!ert)|attention|transformer"
    r"|rnn|lstm|gru|matrix_(exp|power)|(^|_)([cp]dist|inner|cov|corrcoef)(_|$)"
)
_PREPARATION = re.compile(
    r"(pre|un)pack(?!ed)|reorder|flatten_weight|fbgemm_pack|quantize_weight"
    r"|\dd_(dilation|groups|(output_)?padding|stride|transpose)$"
)
_PYTORCH_NAMESPACES = re.compile(r"aten|prims?|profiler|_?quantized|_?c10d\w*|mkldnn|onednn")


@dataclass(frozen=True)
class OperatorPlan:
    """All that the dispatch mode needs to know of an operator."""

    name: str
    multiplies: bool
    """Whether the operator contains a matrix product, or may contain one."""
    native_reason: str = "an unknown operator"
    """Why the operator runs natively, if its operands are not the reason."""
    composite_kernel: Kernel | None = None
    """Its decomposition, which autograd applies except under `inference_mode`."""
    wrapper_kernel: Kernel | None = None
    """The kernel that calls its products."""
    callee_keys: KeySet = None
    """The layers of the dispatcher that act on the operators which it calls."""
    writes_through_callees: bool = False
    """Whether autograd learns of its writes only from the operators which it calls."""
    lowering: Callable[..., Any] | None = None

    def reason(self, obstacle: str | None) -> str:
        """Say why the operator ran natively. Blame the dtype only if float32 is emulated."""
        lowered = self.lowering or self.wrapper_kernel
        return obstacle if obstacle and (lowered or "dtype" not in obstacle) else self.native_reason

    def flops(self, inputs: Sequence[Tensor], result: object) -> int | None:
        """Return the work of a call that ran natively, if that is known."""
        is_factorisation = self.native_reason == _A_FACTORISATION
        return native_flops(self.name, is_factorisation, inputs, tensors_in([result], {}))

    def run(self, multiply: Multiply, args: Sequence[Any], kwargs: dict[str, Any]) -> object:
        """Run the lowering, and put its result where the forms `name_` and `out=` want it."""
        assert self.lowering
        keywords = dict(kwargs)
        out = keywords.pop("out", None)
        result = self.lowering(multiply, *args, **keywords)
        if result is None:
            return None
        if self.name.endswith("_"):
            return args[0].copy_(result) if args[0].shape == result.shape else None
        if out is not None:
            is_resized = out.shape != result.shape
            _maybe_resize_out(out, result.shape)  # warns as PyTorch does
            if is_resized and self.name == "aten::addr":  # which lays it out like the addend
                out.as_strided_(result.shape, result.stride())
            return out.copy_(result)
        return result


@cache
def plan_for(operator: Operator) -> OperatorPlan:
    """Classify an operator by its name and its kernels."""
    if not isinstance(operator, torch._ops.OpOverload):
        return OperatorPlan(f"{operator.namespace}::{operator.name()}", True, HIGHER_ORDER)

    name, _, overload = operator.name().partition(".")
    namespace, _, short_name = name.partition("::")
    outputs = [argument.name for argument in operator._schema.arguments if argument.is_out]
    is_plain_overload = overload in ("", "out") and outputs in ([], ["out"])
    may_multiply = (
        name in _WRAPPERS
        or suggests_product(short_name)
        or not _PYTORCH_NAMESPACES.fullmatch(namespace)
    )
    lowering = _LOWERINGS.get(name.removesuffix("_"))
    composite_kernel = _kernel(operator, "CompositeImplicitAutograd")
    wrapper_kernel = _kernel(operator, *_EXPLICIT_KERNELS) if name in _WRAPPERS else None
    writes = writes_through_callees(operator)
    return OperatorPlan(
        name,
        multiplies=bool(lowering or may_multiply),
        native_reason=_A_FACTORISATION
        if _FACTORISATION.search(short_name)
        else OperatorPlan.native_reason,
        composite_kernel=composite_kernel,
        wrapper_kernel=_recurrent.lstm_layer if name == _FUSED_LSTM else wrapper_kernel,
        callee_keys=keys_left_to_callees(operator.name(), bool(composite_kernel) or writes),
        writes_through_callees=writes,
        lowering=lowering if is_plain_overload else None,
    )


def suggests_product(name: str) -> bool:
    """Say whether an operator or a function of this name is likely to multiply matrices."""
    product = _PRODUCT.search(name) and not _PREPARATION.search(name)
    return bool(product or _FACTORISATION.search(name))


def _kernel(operator: Operator, *keys: str) -> Kernel | None:
    """Return the kernel of the first of these keys that has one, unless the CPU has its own."""
    name, has_kernel = operator.name(), torch._C._dispatch_has_kernel_for_dispatch_key
    if not torch._C._dispatch_has_kernel(name) or has_kernel(name, "CPU"):
        return None
    key = next((key for key in keys if has_kernel(name, key)), None)
    return partial(operator._op_dk, getattr(torch._C.DispatchKey, key)) if key else None


def tensors_in(args: Iterable[object], kwargs: dict[str, Any]) -> list[Tensor]:
    """Return the tensors among some arguments, also those in lists."""
    found = []
    for value in (*args, *kwargs.values()):
        if isinstance(value, Tensor):
            found.append(value)
        elif isinstance(value, list | tuple):
            found += tensors_in(value, {})
    return found


def rewrap_numbers(operator: Operator, args: Sequence[Any]) -> list[Any] | None:
    """Return `args` with a tensor for each number that stands for one, or None if none does.

    A mode receives a tensor that was made from a Python number, such as a constant of a traced
    function, as that number. Only the arithmetic operators accept it back in that form.
    """
    positions = [
        i
        for i, (formal, value) in enumerate(zip(operator._schema.arguments, args, strict=False))
        if isinstance(formal.type, torch.TensorType) and isinstance(value, int | float | complex)
    ]
    if not positions:
        return None
    return [
        torch.tensor(x, dtype=type(x), device="cpu") if i in positions else x
        for i, x in enumerate(args)
    ]


def has_own_kernels(tensor: Tensor) -> bool:
    """Say whether a tensor is nested, or of a subclass that handles operators itself."""
    keys = torch._C._dispatch_keys(tensor)
    return bool(tensor.is_nested or keys.has(torch._C.DispatchKey.Python))


def find_obstacle(tensors: Iterable[Tensor]) -> str | None:
    """Name what keeps these tensors from being viewed as float32 arrays, if anything does."""
    for tensor in tensors:
        if tensor.is_nested:
            return "a nested tensor"
        if has_own_kernels(tensor):
            return f"subclass {type(tensor).__name__}"
        if not tensor.is_cpu:
            return f"device {tensor.device.type}"
        if tensor.layout != torch.strided:
            return f"layout {str(tensor.layout).removeprefix('torch.')}"
        if tensor.dtype != torch.float32:
            return f"dtype {str(tensor.dtype).removeprefix('torch.')}"
    return None
