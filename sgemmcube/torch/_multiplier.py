"""One product of tensors, which the multiplier of arrays reads in place; and a quick copy."""

from functools import partial
from types import SimpleNamespace

import numpy as np
import torch
from torch import Tensor

from sgemmcube._core.conversions import copy_stack
from sgemmcube._tally import Array, Counters, Multiplier, Site, Update
from sgemmcube.torch._products import Addition, broadcasts

_TYPESTR = np.dtype(np.float32).str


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
    if then and broadcasts(then.addend, c):  # otherwise the operator is about to raise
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
