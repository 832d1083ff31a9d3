# mypy: allow-untyped-calls
"""A thread's two stacks of PyTorch modes, edited anywhere and not only at the top.

The classes' own `__enter__` and `__exit__` will not do. They assume that modes leave in the order
in which they came, and those of a dispatch mode also set flags of the whole process, which threads
that leave in another order would leave set for good.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

import torch

Mode = Any


@dataclass(frozen=True)
class ModeStack:
    """Lists of modes run from the bottom of the stack to the top, which sees a call first."""

    depth: Callable[[], int]
    at: Callable[[int], Mode]
    push: Callable[[Mode], None]
    pop: Callable[[], Mode]

    def modes(self) -> list[Mode]:
        return [self.at(i) for i in range(self.depth())]

    def without(self, kind: type) -> list[Mode]:
        return [mode for mode in self.modes() if not isinstance(mode, kind)]

    def assign(self, modes: Iterable[Mode]) -> None:
        for _ in range(self.depth()):
            self.pop()
        for mode in modes:
            self.push(mode)

    def remove(self, mode: Mode) -> None:
        self.assign([other for other in self.modes() if other is not mode])

    @contextmanager
    def holding(self, modes: Iterable[Mode]) -> Iterator[None]:
        """Put `modes` in the place of the present ones, for the length of a `with` statement."""
        before = self.modes()
        self.assign(modes)
        try:
            yield
        finally:
            self.assign(before)


DISPATCH_MODES = ModeStack(
    torch._C._len_torch_dispatch_stack,
    torch._C._get_dispatch_stack_at,
    torch._C._push_on_torch_dispatch_stack,
    partial(torch._C._pop_torch_dispatch_stack, None),
)
FUNCTION_MODES = ModeStack(
    torch._C._len_torch_function_stack,
    torch._C._get_function_stack_at,
    torch._C._push_on_torch_function_stack,
    torch._C._pop_torch_function_stack,
)
