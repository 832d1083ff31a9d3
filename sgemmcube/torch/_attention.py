"""The CPU's flash attention operator, lowered to explicit matrix products.

    S = scale QK' + mask     P = softmax(S)     O = PV
    dV = P'dO     dS = scale P (dO V' - rowsum(dO O))     dQ = dS K     dK = dS'Q

Like the native operator, the forward pass saves only each row's logsumexp, and the backward pass
recomputes S. So either pass can be emulated while the other runs natively.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import torch
from torch import Tensor

from sgemmcube.torch._products import Multiply

_SCORES_PER_BLOCK = 2**20

HeadBlock = tuple[slice, slice]
"""A range of samples and a range of heads."""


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
        self.queries_per_key = self.query.size(1) // self.key.size(1)
        if self.queries_per_key > 1:
            self.key = self.key.repeat_interleave(self.queries_per_key, 1)
            self.value = self.value.repeat_interleave(self.queries_per_key, 1)
        self.scale = self.query.size(-1) ** -0.5 if self.given_scale is None else self.given_scale
        self.shape = (*self.query.shape[:3], self.key.size(2))

    def blocks(self) -> Iterator[HeadBlock]:
        """Partition the heads into blocks, which bounds the memory and changes no bit."""
        batch, heads, rows, columns = self.shape
        count = max(1, _SCORES_PER_BLOCK // max(1, rows * columns))
        samples = max(1, count // heads)
        for i, j in itertools.product(range(0, batch, samples), range(0, heads, count)):
            yield slice(i, i + samples), slice(j, j + count)

    def scores(self, block: HeadBlock) -> Tensor:
        scores = self.multiply(self.query[block], self.key[block].mT).mul_(self.scale)
        if self.mask is not None:
            scores += self.mask.expand(self.shape)[block]
        if self.is_causal:
            future = scores.new_ones(self.shape[2:], dtype=torch.bool).triu_(1)
            scores.masked_fill_(future, -math.inf)
        return scores

    def sum_shared_heads(self, gradient: Tensor) -> Tensor:
        """Add up the gradients of the heads that share a key or a value."""
        if self.queries_per_key == 1:
            return gradient
        total = torch.unflatten(gradient, 1, (-1, self.queries_per_key)).sum(2)
        return _tokens_first(total, total.shape).copy_(total)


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
    if dropout_p or not _shapes_match(query, key, value):
        return None
    heads = _Heads(multiply, query, key, value, is_causal, attn_mask, scale)
    output, logsumexp = torch.empty_like(query), _tokens_first(query, query.shape[:3])
    for block in heads.blocks():
        scores = heads.scores(block)
        row_max = scores.amax(-1, keepdim=True).nan_to_num_(math.nan, math.inf, neginf=0)
        weights = scores.sub_(row_max).exp_()
        row_sum = weights.sum(-1, keepdim=True).clamp_(min=1)
        output[block] = multiply(weights.div_(row_sum), heads.value[block])
        logsumexp[block] = row_sum.log_().add_(row_max)[..., 0]
    # Whether a row of NaN scores gives NaN, or counts as masked, depends on PyTorch's vector width.
    if (undefined := logsumexp.isnan()).any():
        native = torch._scaled_dot_product_flash_attention_for_cpu(
            query, key, value, 0.0, is_causal, attn_mask=attn_mask, scale=scale
        )
        output[undefined], logsumexp[undefined] = (x[undefined] for x in native)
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
    if dropout_p or not _shapes_match(query, key, value):
        return None
    heads = _Heads(multiply, query, key, value, is_causal, attn_mask, scale)
    d_query, d_key, d_value = (_tokens_first(x, x.shape) for x in (query, heads.key, heads.value))
    for block in heads.blocks():
        weights = heads.scores(block).sub_(logsumexp[block].unsqueeze(-1)).exp_()
        d_value[block] = multiply(weights.mT, d_output[block])
        d_scores = multiply(d_output[block], heads.value[block].mT)
        d_scores -= (d_output[block] * output[block]).sum(-1, keepdim=True)
        d_scores.mul_(weights).mul_(heads.scale)
        d_query[block] = multiply(d_scores, heads.key[block])
        d_key[block] = multiply(d_scores.mT, query[block])
    return d_query, heads.sum_shared_heads(d_key), heads.sum_shared_heads(d_value)


def _shapes_match(query: Tensor, key: Tensor, value: Tensor) -> bool:
    if not (query.ndim == key.ndim == 4 and key.shape == value.shape and key.numel()):
        return False
    return bool(query.shape[::3] == key.shape[::3] and query.size(1) % key.size(1) == 0)


def _tokens_first(like: Tensor, shape: torch.Size) -> Tensor:
    """Allocate a result with tokens before heads in memory, as the native operator does."""
    return like.new_empty(shape[0], shape[2], shape[1], *shape[3:]).transpose(1, 2)
