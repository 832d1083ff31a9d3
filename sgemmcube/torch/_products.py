"""One product of two stacks, on the tensors' own memory; and the BLAS-like operators as such."""

import math
from collections.abc import Callable
from functools import partial
from types import SimpleNamespace
from typing import NamedTuple, Protocol, TypeAlias

import numpy as np
import torch
from torch import Tensor

from sgemmcube._core.conversions import copy_stack
from sgemmcube._tally import Array, Counters, Multiplier, Site, Update

_TYPESTR = np.dtype(np.float32).str
_LARGEST = torch.finfo(torch.float32).max


class Addition(NamedTuple):
    """What an operator goes on to compute from its product P: alpha * P + beta * addend."""

    addend: Tensor
    alpha: float = 1
    beta: float = 1


class Multiply(Protocol):
    def __call__(self, a: Tensor, b: Tensor, then: Addition | None = None) -> Tensor:
        """Multiply two matrices, or two stacks of equal length, into a new contiguous tensor.

        It does not apply `then`, which is only for measuring the error of the whole result.
        """


Lowered: TypeAlias = Tensor | None
"""An operator's result, or None if its arguments are invalid, as when shapes do not match."""


def multiply_tensors(
    multiplier: Multiplier,
    a: Tensor,
    b: Tensor,
    counters: Counters,
    site: Site,
    then: Addition | None,
) -> Tensor:
    """Multiply two matrices, or two stacks of one shape, and count the product at `site`."""
    shape = (*a.shape[:-1], b.size(-1))
    if not (a.numel() and b.numel()):
        return a.new_zeros(shape)
    c = a.new_empty(shape)
    threads, out = torch.get_num_threads(), _as_array(c, writable=True)
    update = None
    if then and _broadcasts(then.addend, c):  # otherwise the operator is about to raise
        update = Update(then.alpha, then.beta, partial(_as_array, then.addend))
    multiplier.multiply(_as_array(a), _as_array(b), counters, site, threads, out, update)
    return c


def contiguous_images(images: Tensor) -> Tensor:
    """Return `images.contiguous()`. The kernel's copy is quicker, if the channels lie last."""
    if images.is_contiguous() or images.stride(1) != 1 or images.dtype != torch.float32:
        return images.contiguous()
    copy = images.new_empty(images.shape)
    copy_stack(_as_array(copy.flatten(2), writable=True), _as_array(images.flatten(2)))
    return copy


def _as_array(tensor: Tensor, writable: bool = False) -> Array:
    """View a tensor's memory. `Tensor.numpy` would forbid resizing it, for ever after."""
    tensor = tensor.resolve_neg()
    interface = {
        "version": 3,
        "typestr": _TYPESTR,
        "shape": tuple(tensor.shape),
        "strides": None if tensor.is_contiguous() else tuple(4 * x for x in tensor.stride()),
        "data": (tensor.data_ptr(), not writable),
    }
    return np.asarray(SimpleNamespace(__array_interface__=interface, owner=tensor))


def _shapes_match(a: Tensor, b: Tensor, ndim: int) -> bool:
    return bool(a.ndim == b.ndim == ndim and (*a.shape[:-2], a.size(-1)) == b.shape[:-1])


def mm(multiply: Multiply, a: Tensor, b: Tensor) -> Lowered:
    return multiply(a, b) if _shapes_match(a, b, 2) else None


def bmm(multiply: Multiply, a: Tensor, b: Tensor) -> Lowered:
    return multiply(a, b) if _shapes_match(a, b, 3) else None


def summed_bmm(multiply: Multiply, a: Tensor, b: Tensor) -> Lowered:
    """Sum the products of two stacks, as one product whose k runs over the whole stack."""
    if not _shapes_match(a, b, 3):
        return None
    return multiply(a.transpose(0, 1).flatten(1), b.flatten(0, 1))


def mv(multiply: Multiply, a: Tensor, x: Tensor) -> Lowered:
    return multiply(a, x[:, None])[:, 0] if a.ndim == 2 and x.shape == a.shape[1:] else None


def dot(multiply: Multiply, x: Tensor, y: Tensor) -> Lowered:
    return multiply(x[None], y[:, None])[0, 0] if x.ndim == 1 and x.shape == y.shape else None


def outer(multiply: Multiply, x: Tensor, y: Tensor) -> Lowered:
    return multiply(x[:, None], y[None]) if x.ndim == y.ndim == 1 else None


def accumulating(product: Callable[[Multiply, Tensor, Tensor], Lowered]) -> Callable[..., Lowered]:
    """Return a lowering to `fl32(alpha * product) + fl32(beta * addend)`, as `gemm` does."""

    def lowering(
        multiply: Multiply, addend: Tensor, a: Tensor, b: Tensor, beta: float = 1, alpha: float = 1
    ) -> Lowered:
        if not (_fits_float32(alpha) and _fits_float32(beta)):
            return None
        alpha, beta = alpha.real, beta.real
        as_matrix = addend[..., None] if product is mv else addend
        c = product(partial(multiply, then=Addition(as_matrix, alpha, beta)), a, b)
        if c is None or not _broadcasts(addend, c):
            return None
        # As in the BLAS, a factor of zero drops its term, with any NaN in it. So does an empty sum.
        if alpha != 1 and a.numel():
            c = c.mul_(alpha) if alpha else c.zero_()
        return c.add_(addend if beta == 1 else beta * addend) if beta else c

    return lowering


def addr(
    multiply: Multiply, addend: Tensor, x: Tensor, y: Tensor, beta: float = 1, alpha: float = 1
) -> Lowered:
    """PyTorch's is no BLAS call: it is laid out like `addend`, and keeps NaN at `alpha=0`."""
    native = torch.addr(addend, x, y, beta=beta, alpha=alpha)
    emulated = accumulating(outer)(multiply, addend, x, y, beta, alpha) if alpha else None
    return native if emulated is None else native.copy_(emulated)


def _fits_float32(factor: complex) -> bool:
    """PyTorch takes a complex factor that is real, and refuses a finite one that would overflow."""
    return not (factor.imag or _LARGEST < abs(factor) < math.inf)


def _broadcasts(addend: Tensor, c: Tensor) -> bool:
    sizes = zip(reversed(addend.shape), reversed(c.shape), strict=False)
    return addend.ndim <= c.ndim and all(size in (1, wanted) for size, wanted in sizes)
