"""Which layer a product belongs to: read from Python's stack, or from autograd's graph.

No hook is put on any module, so there is none to change a model's path, or to be left behind.
"""

import inspect
import itertools
import os
import threading
from types import FrameType
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import torch
from torch import Tensor
from torch.nn import Module

_LIBRARIES = tuple(os.path.dirname(file) + os.sep for file in (torch.__file__, __file__))
_LAYER = "sgemmcube.layer"  # our key in the metadata of a node of the graph


class Site(NamedTuple):
    """A layer's name, or a file and line; and "forward" or "backward"."""

    layer: str
    direction: str


class Sites:
    """Names modules by their path from the outermost one that is running, as `Net.blocks.0`."""

    def __init__(self) -> None:
        self._names: WeakKeyDictionary[Module, str] = WeakKeyDictionary()
        self._lock = threading.Lock()

    def here(self) -> Site:
        """Return the site of the operator that is running."""
        modules, line = _read_stack()
        if modules:  # also where a checkpoint runs them again, in the backward pass
            return Site(self._name(modules), "forward")
        node: Any = torch._C._current_autograd_node()
        if node is None:
            return Site(line, "forward")
        return Site(node.metadata.get(_LAYER, line), "backward")

    def _name(self, modules: list[Module]) -> str:
        if modules[0] not in self._names:
            with self._lock:
                for parent, module in itertools.pairwise([None, *reversed(modules)]):
                    if module is not None and module not in self._names:
                        self._names[module] = self._new_name(parent, module)
        return self._names[modules[0]]

    def _new_name(self, parent: Module | None, module: Module) -> str:
        kind = type(module).__name__
        if parent is not None:
            path = next((path for path, x in parent.named_modules() if x is module), kind)
            return f"{self._names[parent]}.{path}"
        # Two living models of one class are told apart, but a dead one's name is used again.
        taken = set(self._names.values())
        names = itertools.chain([kind], (f"{kind}#{i}" for i in itertools.count(2)))
        return next(name for name in names if name not in taken)


def mark_backward(result: Tensor, site: Site) -> None:
    """Leave the layer's name on the node that will differentiate `result`. It dies with that."""
    node: Any = None if result._is_view() else result.grad_fn
    if node is not None:
        node.metadata.setdefault(_LAYER, site.layer)


def _read_stack() -> tuple[list[Module], str]:
    """Return the running modules, innermost first, and the nearest line of the user's.

    Modules that were running before the backward pass began are left out.
    """
    modules, line, beyond_backward = [], None, False
    frame: FrameType | None = inspect.currentframe()
    while frame is not None:
        code = frame.f_code
        if line is None and not code.co_filename.startswith(_LIBRARIES):
            line = f"{code.co_filename}:{frame.f_lineno}"
        if code.co_name == "_engine_run_backward":
            beyond_backward = True
        elif code.co_name in ("_call_impl", "forward") and not beyond_backward:
            module = frame.f_locals.get("self")
            if isinstance(module, Module):
                modules.append(module)
        frame = frame.f_back
    return modules, line or "unknown"
