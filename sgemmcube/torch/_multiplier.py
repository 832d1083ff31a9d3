"""One product of tensors, which the multiplier of arrays reads in place."""

from types import SimpleNamespace

import numpy as np
import torch
from torch import Tensor

from sgemmcube._tally import Array, Counters, Multiplier, Site


def multiply_tensors(
    multiplier: Multiplier, a: Tensor, b: Tensor, counters: Counters, site: Site
) -> Tensor:
    """Multiply two matrices, or two stacks of one shape, and count the product at `site`."""
    shape = (*a.shape[:-1], b.size(-1))
    if not (a.numel() and b.numel()):
        return a.new_zeros(shape)
    c = a.new_empty(shape)
    threads, out = torch.get_num_threads(), _as_array(c, writable=True)
    multiplier.multiply(_as_array(a), _as_array(b), counters, site, threads, out)
    return c


def _as_array(tensor: Tensor, writable: bool = False) -> Array:
    """View a tensor's memory. `Tensor.numpy` would forbid resizing it, for ever after."""
    tensor = tensor.resolve_neg()
    interface = {
        "version": 3,
        "typestr": np.dtype(np.float32).str,
        "shape": tuple(tensor.shape),
        "strides": tuple(4 * stride for stride in tensor.stride()),
        "data": (tensor.data_ptr(), not writable),
    }
    return np.asarray(SimpleNamespace(__array_interface__=interface, owner=tensor))
