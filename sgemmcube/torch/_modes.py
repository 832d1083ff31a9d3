# mypy: allow-subclassing-any, allow-untyped-calls
"""The PyTorch modes that intercept each operator.

A dispatch mode lies below autograd, so it sees the backward pass too, and nothing that it does is
differentiated. While it handles an operator it is switched off, unless it enters itself again.
"""

import math
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary

import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode

from sgemmcube._arithmetic import Message, RangeError
from sgemmcube._tally import Multiplier, SharedCounts, Site
from sgemmcube.torch._dispatcher import (
    AUTOCAST_KEYS,
    DISPATCH_MODES,
    FUNCTION_MODES,
    call_with_keys,
    resolve_lazy_values,
)
from sgemmcube.torch._operators import (
    Operator,
    OperatorPlan,
    find_obstacle,
    has_own_kernels,
    plan_for,
    rewrap_numbers,
    suggests_product,
    tensors_in,
)
from sgemmcube.torch._products import Addition, multiply_tensors
from sgemmcube.torch._sites import LayerNames, mark_backward
from sgemmcube.torch._transformer import CHOOSING_A_PATH, FUSED, can_lower

Function = Callable[..., object]
Keywords = dict[str, Any]

# PyTorch may fold a matrix times a stack into one product, (B'A')'. The emulated arithmetic is not
# symmetric in A and B, so that exchange must be undone.
_MATMULS = {
    torch.matmul,
    torch.linalg.matmul,
    torch.ops.aten.matmul,
    torch.ops.aten.matmul.default,  # as in an exported program
    Tensor.matmul,
    Tensor.__matmul__,
    Tensor.__rmatmul__,
}
# Autocast turns itself off inside these, which leaves no trace on the operators that they call.
_FLOAT32_UNDER_AUTOCAST = {torch.cdist, torch.pinverse, Tensor.pinverse}
_WATCHED = _MATMULS | _FLOAT32_UNDER_AUTOCAST
_NUMBER_FOR_TENSOR = "Expected a value of type 'Tensor'"  # PyTorch says it before the kernel runs


@dataclass
class BlockEnd:
    """When a block ended, by `time.monotonic`. It is inf while the block is open."""

    time: float = math.inf


block_ends: WeakKeyDictionary[threading.Thread, BlockEnd] = WeakKeyDictionary()
"""For each thread, that of the block which it is in, or else was in last."""


@dataclass
class Interceptor:
    """What the threads of one block share."""

    multiplier: Multiplier
    sites: LayerNames
    counts: SharedCounts
    end: BlockEnd = field(default_factory=BlockEnd)

    def multiply(
        self, site: Site, swapped: bool, a: Tensor, b: Tensor, then: Addition | None = None
    ) -> Tensor:
        """Return `a @ b`; if `swapped`, as the transpose of the transposed product."""
        if swapped:
            return self.multiply(site, False, b.mT, a.mT).mT.contiguous()
        try:
            return multiply_tensors(self.multiplier, a, b, self.counts.at(site), site, then)
        except RangeError as error:
            where = f"{site.layer}, {site.direction}: "
            raise RangeError(Message.of(error).prefixed(where)) from None

    def count_native(self, operator: str, reason: str) -> None:
        """Count one call that is not emulated, at the site that is running."""
        site = self.sites.here()
        self.counts.at(site).count_native(site, operator, reason)
        self.counts.save(site)


@contextmanager
def intercepting(interceptor: Interceptor) -> Iterator[None]:
    """Send this thread's operators to `interceptor`, and none to that of an outer block.

    Our dispatch mode goes beneath the user's, which so see the program's own operators.
    """
    operators = _Operators(interceptor, outer=_current_mode())
    functions = _Functions(operators)
    DISPATCH_MODES.assign([operators, *DISPATCH_MODES.without(_Operators)])
    FUNCTION_MODES.push(functions)
    block_ends[threading.current_thread()] = interceptor.end
    try:
        yield
    finally:
        FUNCTION_MODES.remove(functions)
        # Blocks in generators or in asyncio's tasks may end in any order.
        operators.closed, innermost = True, _current_mode()
        while innermost and innermost.closed:
            innermost = innermost.outer
        DISPATCH_MODES.assign([*filter(None, [innermost]), *DISPATCH_MODES.without(_Operators)])
        block_ends[threading.current_thread()] = (current_interceptor() or interceptor).end
        operators.mark_last_result()


@contextmanager
def not_intercepting() -> Iterator[None]:
    """Take our modes out of this thread, for the length of a `with` statement."""
    with DISPATCH_MODES.holding(DISPATCH_MODES.without(_Operators)), showing_function_mode(False):
        yield


def showing_function_mode(shown: bool) -> AbstractContextManager[None]:
    """Return a context in which this thread has our function mode, or lacks it."""
    ours = [_Functions(operators)] if shown and (operators := _current_mode()) else []
    return FUNCTION_MODES.holding([*FUNCTION_MODES.without(_Functions), *ours])


def current_interceptor() -> Interceptor | None:
    """Return the interceptor of the innermost block that this thread is in, if any."""
    operators = _current_mode()
    return operators.interceptor if operators else None


def _current_mode() -> "_Operators | None":
    return next((mode for mode in DISPATCH_MODES.modes() if isinstance(mode, _Operators)), None)


class _Operators(TorchDispatchMode):
    """Lies below autograd, and runs each operator as its `OperatorPlan` says."""

    supports_higher_order_operators = True

    def __init__(self, interceptor: Interceptor, outer: "_Operators | None") -> None:
        super().__init__()
        self.interceptor = interceptor
        self.outer = outer
        self.closed = False
        self.swapping = False
        self.autocast_is_done = False
        self._last: tuple[Tensor, Site] | None = None

    def __torch_dispatch__(
        self,
        func: Operator,
        types: object,
        args: Sequence[Any] = (),
        kwargs: Keywords | None = None,
    ) -> object:
        resolve_lazy_values()
        self.mark_last_result()
        try:
            return self._dispatch(func, args, kwargs or {})
        except RuntimeError as error:
            if _NUMBER_FOR_TENSOR not in str(error) or not (mended := rewrap_numbers(func, args)):
                raise
        return self._dispatch(func, mended, kwargs or {})

    def _dispatch(self, func: Operator, args: Sequence[Any], kwargs: Keywords) -> object:
        plan = plan_for(func)
        if plan.composite_kernel and not any(map(has_own_kernels, tensors_in(args, kwargs))):
            return self._decompose(plan, plan.composite_kernel, args, kwargs)
        if plan.writes_through_callees and not plan.multiplies:
            return self._call_kernel(plan, partial(func, *args, **kwargs))
        if not plan.multiplies:
            return func(*args, **kwargs)
        if self.interceptor.end.time < math.inf:
            message = "a thread outlived the block that started it, so its products run natively"
            warnings.warn(message, RuntimeWarning, stacklevel=1)
            return func(*args, **kwargs)

        if FUNCTION_MODES.depth() and any(type(x) is _Functions for x in FUNCTION_MODES.modes()):
            with showing_function_mode(False):  # it would only slow down our own tensor calls
                return self._dispatch(func, args, kwargs)

        site = self.interceptor.sites.here()
        try:
            result = self._run(func, plan, site, args, kwargs)
        finally:
            self.interceptor.counts.save(site)
        if torch.is_grad_enabled() and (outputs := tensors_in([result], {})):
            self._last = outputs[0], site
        return result

    def mark_last_result(self) -> None:
        """Label the previous product's autograd node, which exists only after it returns."""
        if last := self._last:
            self._last = None
            mark_backward(*last)

    def _run(
        self, func: Operator, plan: OperatorPlan, site: Site, args: Sequence[Any], kwargs: Keywords
    ) -> object:
        tensors = tensors_in(args, kwargs)
        if plan.lowering and any(map(Tensor._is_zerotensor, tensors)):
            return func(*args, **kwargs)  # which returns zeros, and multiplies nothing
        obstacle = find_obstacle(tensors)
        # Only PyTorch's tracers lie beneath us. They must record the operator itself.
        if not obstacle and DISPATCH_MODES.depth():
            obstacle = "tracing by make_fx"
        if not obstacle and plan.wrapper_kernel:
            return self._decompose(plan, plan.wrapper_kernel, args, kwargs)
        if not obstacle and plan.lowering:
            swapped = self.swapping and plan.name in ("aten::mm", "aten::mv")
            result = plan.run(partial(self.interceptor.multiply, site, swapped), args, kwargs)
            if result is not None:
                return result
        # If the shapes are wrong, this raises PyTorch's own error.
        result = self._call_kernel(plan, partial(func, *args, **kwargs))
        flops = plan.flops(tensors, result)
        self.interceptor.counts.at(site).count_native(site, plan.name, plan.reason(obstacle), flops)
        return result

    def _decompose(
        self, plan: OperatorPlan, kernel: Function, args: Sequence[Any], kwargs: Keywords
    ) -> object:
        """Run an operator's kernel inside this mode, to intercept the operators it calls."""

        def call_inside() -> object:
            DISPATCH_MODES.push(self)
            try:
                return kernel(*args, **kwargs)
            finally:
                DISPATCH_MODES.pop()

        return self._call_kernel(plan, call_inside)

    def _call_kernel(self, plan: OperatorPlan, call: Callable[[], object]) -> object:
        if plan.callee_keys is None:
            return call()
        keys = plan.callee_keys - AUTOCAST_KEYS if self.autocast_is_done else plan.callee_keys
        return call_with_keys(keys, call)


class _Functions(TorchFunctionMode):
    """Lies above autograd, for the few things that cannot be seen from below it."""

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
        if func in _WATCHED:
            return self._watch(func, args, kwargs)
        if func in FUSED:
            caller = sys._getframe(1)
            if caller.f_code in CHOOSING_A_PATH and can_lower(func, args):
                return FUSED[func](caller.f_locals["self"], *args)
        return func(*args, **kwargs)

    def _trace(self, func: Function, args: Sequence[Any], kwargs: Keywords) -> object:
        """Under any dispatch mode, `torch.jit.trace` would record a convolution as a constant."""
        if suggests_product(name := getattr(func, "__name__", "")):
            self.operators.interceptor.count_native(name, "torch.jit.trace")
        with DISPATCH_MODES.holding([]):
            return func(*args, **kwargs)

    def _watch(self, func: Function, args: Sequence[Any], kwargs: Keywords) -> object:
        """Tell the dispatch mode what autograd's decomposition of `func` would hide from it."""
        a, b = (*args, *(kwargs.get(name) for name in ("input", "other")[len(args) :]))[:2]
        if func is Tensor.__rmatmul__:
            a, b = b, a
        with torch._C.DisableTorchFunction():  # a subclass must not see our look at its shape
            self.operators.swapping = func in _MATMULS and _only_b_is_a_stack(a, b)
        self.operators.autocast_is_done = func in _FLOAT32_UNDER_AUTOCAST
        try:
            return func(*args, **kwargs)
        finally:
            self.operators.swapping = self.operators.autocast_is_done = False


def _only_b_is_a_stack(a: object, b: object) -> bool:
    if not (isinstance(a, Tensor) and isinstance(b, Tensor)) or a.is_nested or b.is_nested:
        return False
    return b.ndim > 2 and (a.ndim <= 2 or (a.ndim == 3 and len(a) == 1 != len(b)))
