# mypy: allow-subclassing-any, allow-untyped-calls
"""The PyTorch modes that intercept each operator.

A dispatch mode lies below autograd, so it sees the backward pass too, and nothing that it does is
differentiated. While it handles an operator it is switched off, unless it enters itself again.
"""

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode
from torch.utils import _python_dispatch as dispatch

from sgemmcube._arithmetic import Message, RangeError
from sgemmcube._tally import Counters, Multiplier, Site
from sgemmcube.torch._multiplier import multiply_tensors
from sgemmcube.torch._operators import (
    Operator,
    Plan,
    find_obstacle,
    has_own_kernels,
    plan_for,
    suggests_product,
    tensors_in,
)
from sgemmcube.torch._sites import Sites, mark_backward

Function = Callable[..., object]
Keywords = dict[str, Any]

_MATMULS = {torch.matmul, torch.linalg.matmul, Tensor.matmul, Tensor.__matmul__}


@dataclass
class Interceptor:
    """What the threads of one block share."""

    multiplier: Multiplier
    sites: Sites
    counters: Counters
    ended: bool = False

    def multiply(self, site: Site, swapped: bool, a: Tensor, b: Tensor) -> Tensor:
        """Return `a @ b`; if `swapped`, as the transpose of the transposed product."""
        if swapped:
            return self.multiply(site, False, b.mT, a.mT).mT.contiguous()
        try:
            return multiply_tensors(self.multiplier, a, b, self.counters, site)
        except RangeError as error:
            where = f"{site.layer}, {site.direction}: "
            raise RangeError(Message.of(error).prefixed(where)) from None


@contextmanager
def intercepting(interceptor: Interceptor) -> Iterator[None]:
    """Send this thread's operators to `interceptor`."""
    operators = _Operators(interceptor)
    try:
        with _Functions(operators), operators:
            yield
    finally:
        operators.mark_last_result()


def current_interceptor() -> Interceptor | None:
    """Return the interceptor of the innermost block that this thread is in, if any."""
    modes = reversed(dispatch._get_current_dispatch_mode_stack())
    return next((mode.interceptor for mode in modes if isinstance(mode, _Operators)), None)


class _Operators(dispatch.TorchDispatchMode):
    supports_higher_order_operators = True

    def __init__(self, interceptor: Interceptor) -> None:
        super().__init__()
        self.interceptor = interceptor
        self.swapping = False
        self._last: tuple[Tensor, Site] | None = None

    # The base class also saves and restores flags of the whole process. Threads that leave in
    # another order than they came would leave those set, and `torch.compile` off, for good.
    def __enter__(self) -> Self:
        torch._C._push_on_torch_dispatch_stack(self)
        return self

    def __exit__(self, *_: object) -> None:
        torch._C._pop_torch_dispatch_stack(None)

    def __torch_dispatch__(
        self,
        func: Operator,
        types: object,
        args: Sequence[Any] = (),
        kwargs: Keywords | None = None,
    ) -> object:
        self.mark_last_result()
        plan, kwargs = plan_for(func), kwargs or {}
        if plan.composite_kernel and not any(map(has_own_kernels, tensors_in(args, kwargs))):
            return self._decompose(func, plan.composite_kernel, args, kwargs)
        if not plan.multiplies:
            return func(*args, **kwargs)
        if self.interceptor.ended:
            message = "a thread outlived the block that started it, so its products run natively"
            warnings.warn(message, RuntimeWarning, stacklevel=1)
            return func(*args, **kwargs)

        site = self.interceptor.sites.here()
        result = self._run(func, plan, site, args, kwargs)
        if torch.is_grad_enabled() and (outputs := tensors_in([result], {})):
            self._last = outputs[0], site
        return result

    def mark_last_result(self) -> None:
        """Label the previous product's autograd node, which exists only after it returns."""
        if last := self._last:
            self._last = None
            mark_backward(*last)

    def _run(
        self, func: Operator, plan: Plan, site: Site, args: Sequence[Any], kwargs: Keywords
    ) -> object:
        obstacle = find_obstacle(tensors_in(args, kwargs))
        if not obstacle and plan.wrapper_kernel:
            return self._decompose(func, plan.wrapper_kernel, args, kwargs)
        if not obstacle and plan.lowering:
            swapped = self.swapping and plan.name in ("aten::mm", "aten::mv")
            result = plan.run(partial(self.interceptor.multiply, site, swapped), args, kwargs)
            if result is not None:
                return result
        result = func(*args, **kwargs)  # which raises PyTorch's own error, if the shapes are wrong
        self.interceptor.counters.count_native(site, plan.name, plan.reason(obstacle))
        return result

    def _decompose(
        self, func: Operator, key: object, args: Sequence[Any], kwargs: Keywords
    ) -> object:
        """Run an operator's kernel inside this mode, to intercept the operators it calls."""
        with self:
            return func._op_dk(key, *args, **kwargs)


class _Functions(TorchFunctionMode):
    """Lies above autograd, for the two things that cannot be seen from below it."""

    def __init__(self, operators: _Operators) -> None:
        super().__init__()
        self.operators = operators

    def __torch_function__(
        self,
        func: Function,
        types: object,
        args: Sequence[Any] = (),
        kwargs: Keywords | None = None,
    ) -> object:
        kwargs = kwargs or {}
        if torch._C._is_tracing():
            return self._trace(func, args, kwargs)
        if func in _MATMULS:
            return self._matmul(func, args, kwargs)
        return func(*args, **kwargs)

    def _trace(self, func: Function, args: Sequence[Any], kwargs: Keywords) -> object:
        """Under any dispatch mode, `torch.jit.trace` would record a convolution as a constant."""
        if suggests_product(name := getattr(func, "__name__", "")):
            interceptor = self.operators.interceptor
            interceptor.counters.count_native(interceptor.sites.here(), name, "torch.jit.trace")
        with dispatch._disable_current_modes():
            return func(*args, **kwargs)

    def _matmul(self, func: Function, args: Sequence[Any], kwargs: Keywords) -> object:
        """PyTorch may fold a matrix times a stack into one product, (B'A')'.

        The emulated arithmetic is not symmetric in A and B, so that exchange must be undone.
        """
        a, b = (*args, *(kwargs.get(name) for name in ("input", "other")[len(args) :]))[:2]
        self.operators.swapping = _only_b_is_a_stack(a, b)
        try:
            return func(*args, **kwargs)
        finally:
            self.operators.swapping = False


def _only_b_is_a_stack(a: object, b: object) -> bool:
    if not (isinstance(a, Tensor) and isinstance(b, Tensor)) or a.is_nested or b.is_nested:
        return False
    return b.ndim > 2 and (a.ndim <= 2 or (a.ndim == 3 and len(a) == 1 != len(b)))
