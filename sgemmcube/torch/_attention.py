"""The CPU's flash attention, with its products brought into the open.

    S = scale QK' + mask     P = softmax(S)     O = PV
    dV = P'dO     dS = scale P (dO V' - rowsum(dO O))     dQ = dS K     dK = dS'Q

Like the operator that it stands for, it keeps only each row's logsumexp, and finds S again on the
way back. So either pass may be the native one.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import torch
from torch import Tensor

from sgemmcube.torch._products import Multiply

_SCORES_AT_A_TIME = 2**20

Slab = tuple[slice, slice]


@dataclass
class _Heads:
    """Operands of shape (batch, head, token, feature), with a key and a value for every head."""

    multiply: Multiply
    query: Tensor
    key: Tensor
    value: Tensor
    is_causal: bool
    mask: Tensor | None
    given_scale: float | None

    def __post_init__(self) -> None:
        self.sharing = self.query.size(1) // self.key.size(1)
        if self.sharing > 1:
            self.key = self.key.repeat_interleave(self.sharing, 1)
            self.value = self.value.repeat_interleave(self.sharing, 1)
        self.scale = self.query.size(-1) ** -0.5 if self.given_scale is None else self.given_scale
        self.shape = (*self.query.shape[:3], self.key.size(2))

    def slabs(self) -> Iterator[Slab]:
        """Take a few whole heads at a time, which saves memory and changes no bit."""
        batch, heads, rows, columns = self.shape
        count = max(1, _SCORES_AT_A_TIME // max(1, rows * columns))
        samples = max(1, count // heads)
        for i, j in itertools.product(range(0, batch, samples), range(0, heads, count)):
            yield slice(i, i + samples), slice(j, j + count)

    def scores(self, slab: Slab) -> Tensor:
        scores = self.multiply(self.query[slab], self.key[slab].mT).mul_(self.scale)
        if self.mask is not None:
            scores += self.mask.expand(self.shape)[slab]
        if self.is_causal:
            future = scores.new_ones(self.shape[2:], dtype=torch.bool).triu_(1)
            scores.masked_fill_(future, -math.inf)
        return scores

    def gather(self, gradient: Tensor) -> Tensor:
        """Add up the gradients of the heads that share a key or a value."""
        return (
            torch.unflatten(gradient, 1, (-1, self.sharing)).sum(2)
            if self.sharing > 1
            else gradient
        )


def forward(
    multiply: Multiply,
    query: Tensor,
    key: Tensor,
    value: Tensor,
    dropout_p: float = 0.0,
    is_causal: bool = False,
    attn_mask: Tensor | None = None,
    scale: float | None = None,
) -> tuple[Tensor, Tensor] | None:
    """Return the output and the logsumexp. Both are zero in a row that is wholly masked."""
    if dropout_p or not _fit(query, key, value):
        return None
    heads = _Heads(multiply, query, key, value, is_causal, attn_mask, scale)
    output, logsumexp = torch.empty_like(query), _tokens_first(query, query.shape[:3])
    for slab in heads.slabs():
        scores = heads.scores(slab)
        peak = scores.amax(-1, keepdim=True).nan_to_num_(math.nan, math.inf, neginf=0)
        weights = scores.sub_(peak).exp_()
        total = weights.sum(-1, keepdim=True).clamp_(min=1)
        output[slab] = multiply(weights.div_(total), heads.value[slab])
        logsumexp[slab] = total.log_().add_(peak)[..., 0]
    return output, logsumexp


def backward(
    multiply: Multiply,
    d_output: Tensor,
    query: Tensor,
    key: Tensor,
    value: Tensor,
    output: Tensor,
    logsumexp: Tensor,
    dropout_p: float,
    is_causal: bool,
    attn_mask: Tensor | None = None,
    scale: float | None = None,
) -> tuple[Tensor, Tensor, Tensor] | None:
    """Return the gradients of the query, the key and the value."""
    if dropout_p or not _fit(query, key, value):
        return None
    heads = _Heads(multiply, query, key, value, is_causal, attn_mask, scale)
    d_query, d_key, d_value = (_tokens_first(x, x.shape) for x in (query, heads.key, heads.value))
    for slab in heads.slabs():
        weights = heads.scores(slab).sub_(logsumexp[slab].unsqueeze(-1)).exp_()
        d_value[slab] = multiply(weights.mT, d_output[slab])
        d_scores = multiply(d_output[slab], heads.value[slab].mT)
        d_scores -= (d_output[slab] * output[slab]).sum(-1, keepdim=True)
        d_scores.mul_(weights).mul_(heads.scale)
        d_query[slab] = multiply(d_scores, heads.key[slab])
        d_key[slab] = multiply(d_scores.mT, query[slab])
    return d_query, heads.gather(d_key), heads.gather(d_value)


def _fit(query: Tensor, key: Tensor, value: Tensor) -> bool:
    if not (query.ndim == key.ndim == 4 and key.shape == value.shape and key.numel()):
        return False
    return bool(query.shape[::3] == key.shape[::3] and query.size(1) % key.size(1) == 0)


def _tokens_first(like: Tensor, shape: torch.Size) -> Tensor:
    """An empty result, laid out as the native one is."""
    return like.new_empty(shape[0], shape[2], shape[1], *shape[3:]).transpose(1, 2)
