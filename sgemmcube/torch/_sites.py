"""Which layer a product belongs to: read from Python's stack, or from autograd's graph.

Module hooks are avoided: they can change which code a model runs, and can outlive the block.
"""

import inspect
import itertools
import os
import threading
import weakref
from collections.abc import Container, Iterator
from types import FrameType
from typing import Any

import torch
from torch import Tensor
from torch.nn import Module

from sgemmcube._tally import Site

_LIBRARIES = tuple(os.path.dirname(file) + os.sep for file in (torch.__file__, __file__))
_LAYER_KEY = "sgemmcube.layer"  # our key in the metadata of a node of the graph


class LayerNames:
    """Names modules by their path from the outermost one that is running, as `Net.blocks.0`."""

    def __init__(self) -> None:
        # By identity, since a module that defines `__eq__` may be unhashable, or equal another.
        self._names: dict[int, str] = {}
        self._watchers: dict[int, weakref.ref[Module]] = {}
        self._lock = threading.Lock()

    def here(self) -> Site:
        """Return the site of the operator that is running."""
        modules, line = _read_stack(self._names)
        if modules:  # includes modules that activation checkpointing reruns in the backward pass
            return Site(self._name(modules), "forward")
        node: Any = torch._C._current_autograd_node()
        if node is None:
            return Site(line, "forward")
        return Site(node.metadata.get(_LAYER_KEY, line), "backward")

    def _name(self, modules: list[Module]) -> str:
        if id(modules[0]) not in self._names:
            with self._lock:
                for parent, module in itertools.pairwise([None, *reversed(modules)]):
                    if module is not None and id(module) not in self._names:
                        self._remember(module, self._new_name(parent, module))
        return self._names[id(modules[0])]

    def _remember(self, module: Module, name: str) -> None:
        """Keep the name until the module is deleted, after which another may get its identity."""
        key, names, watchers = id(module), self._names, self._watchers
        watchers[key] = weakref.ref(module, lambda _: (names.pop(key), watchers.pop(key)))
        names[key] = name

    def _new_name(self, parent: Module | None, module: Module) -> str:
        kind = type(module).__name__
        if parent is not None:
            path = next((path for path, x in _descendants(parent, set()) if x is module), kind)
            return f"{self._names[id(parent)]}.{path}"
        # Two models of one class get different names. A deleted model's name is reused.
        taken = set(self._names.copy().values())
        names = itertools.chain([kind], (f"{kind}#{i}" for i in itertools.count(2)))
        return next(name for name in names if name not in taken)


def _descendants(module: Module, seen: set[int]) -> Iterator[tuple[str, Module]]:
    """Yield each submodule after its path, as `named_modules` does, but without hashing any."""
    for name, child in module._modules.items():
        if child is not None and id(child) not in seen:
            seen.add(id(child))
            yield name, child
            yield from ((f"{name}.{path}", x) for path, x in _descendants(child, seen))


def mark_backward(result: Tensor, site: Site) -> None:
    """Store the layer's name on the autograd node that will differentiate `result`."""
    node: Any = None if result._is_view() else result.grad_fn
    if node is not None:
        node.metadata.setdefault(_LAYER_KEY, site.layer)


def _read_stack(named: Container[int]) -> tuple[list[Module], str]:
    """Return the running modules, innermost first, and the innermost line of the user's code.

    Modules that were running before the backward pass began are left out. So are those beyond the
    first whose identity is `named`, since reading a frame's variables is slow.
    """
    modules, line, outside_backward_pass = [], None, False
    frame: FrameType | None = inspect.currentframe()
    while frame is not None:
        code = frame.f_code
        if line is None and not code.co_filename.startswith(_LIBRARIES):
            line = f"{code.co_filename}:{frame.f_lineno}"
        if code.co_name == "_engine_run_backward":
            outside_backward_pass = True
        elif code.co_name in ("_call_impl", "forward") and not outside_backward_pass:
            module = frame.f_locals.get("self")
            if isinstance(module, Module):
                modules.append(module)
                if id(module) in named:
                    break
        frame = frame.f_back
    return modules, line or "unknown"
