"""The fused operators of PyTorch's transformer layers, which would hide their products.

A layer in evaluation takes a fused path, unless it finds a function mode. That path is another
function than the plain one: it reads any mask as true and false, gives NaN for a row that is wholly
masked, and calls none of the layer's parts. An encoder may also drop its padding, and return zeros
there. So `_process` hides our mode from these layers, and the fused operators are lowered here.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional

from sgemmcube.torch._operators import find_obstacle

CHOOSING_A_PATH = {
    kind.forward.__code__
    for kind in (nn.TransformerEncoder, nn.TransformerEncoderLayer, nn.MultiheadAttention)
}
"""The code that looks for a function mode, and calls the fused operators."""

_KEY_PADDING = 1  # the `mask_type` of a mask of shape (batch, key)


def _encoder_layer(layer: nn.TransformerEncoderLayer, x: Tensor, *others: Any) -> Tensor:  # noqa: ANN401
    *_, mask, mask_type = others
    if x.is_nested:
        lengths = [len(sequence) for sequence in x.unbind()]
        padding = torch.arange(max(lengths)) >= torch.tensor(lengths)[:, None]
        padded = _encoder_layer(layer, x.to_padded_tensor(0.0), padding, _KEY_PADDING)
        return torch.nested.as_nested_tensor([y[:n] for y, n in zip(padded, lengths, strict=True)])

    def attend(y: Tensor) -> Tensor:
        return forward(layer.self_attn, y, mask, mask_type)[0]

    def feed_forward(y: Tensor) -> Tensor:
        activation = functional.gelu if layer.activation_relu_or_gelu == 2 else functional.relu
        return nn.Linear.forward(layer.linear2, activation(nn.Linear.forward(layer.linear1, y)))

    for norm, part in (layer.norm1, attend), (layer.norm2, feed_forward):
        constants = x.shape[-1:], norm.weight, norm.bias, norm.eps
        if layer.norm_first:
            x = x + part(functional.layer_norm(x, *constants))
        else:
            x = functional.layer_norm(x + part(x), *constants)
    return x.contiguous()


def _attention_layer(layer: nn.MultiheadAttention, x: Tensor, *others: Any) -> object:  # noqa: ANN401
    *_, mask, need_weights, average_weights, mask_type = others
    return forward(layer, x, mask, mask_type, need_weights, average_weights)


def forward(
    self: nn.MultiheadAttention,
    x: Tensor,
    mask: Tensor | None,
    mask_type: int | None,
    need_weights: bool = False,
    average_weights: bool = False,
) -> tuple[Tensor, Tensor | None]:
    """Self-attention. By the names `forward` and `self`, `_sites` finds the layer on the stack."""
    batch, tokens, width = x.shape
    hidden = None
    if mask is not None:
        hidden = (mask[:, None, None] if mask_type == _KEY_PADDING else mask) != 0
        hidden = hidden.expand(batch, self.num_heads, tokens, tokens)
    x = x.transpose(0, 1)
    output, weights = functional.multi_head_attention_forward(
        *(x, x, x, width, self.num_heads, self.in_proj_weight, self.in_proj_bias),
        bias_k=None,
        bias_v=None,
        add_zero_attn=False,
        dropout_p=0.0,
        out_proj_weight=self.out_proj.weight,
        out_proj_bias=self.out_proj.bias,
        training=False,
        need_weights=need_weights,
        attn_mask=None if hidden is None else hidden.flatten(0, 1),
        average_attn_weights=average_weights,
    )
    output = output.transpose(0, 1).contiguous()
    if hidden is not None:
        output.masked_fill_(hidden.all(-1).any(1)[..., None], math.nan)
    return output, weights


def can_lower(operator: object, args: Sequence[Any]) -> bool:
    """The others stay fused: they keep their native bits, or get PyTorch's own error."""
    x, is_attention = args[0], FUSED[operator] is _attention_layer
    mask, mask_type = args[-4 if is_attention else -2], args[-1]
    tensors = [y for y in args if isinstance(y, Tensor) and y is not mask and not y.is_nested]
    if find_obstacle(tensors) or torch.is_autocast_enabled("cpu") or not x.numel():
        return False
    if x.is_nested:
        return bool(not is_attention and (x.layout, x.dtype) == (torch.strided, torch.float32))
    return bool(mask_type != _KEY_PADDING or mask.shape == x.shape[:2])


FUSED: dict[object, Callable[..., object]] = {
    torch._transformer_encoder_layer_fwd: _encoder_layer,
    torch._native_multi_head_attention: _attention_layer,
}
"""Each lowering takes the layer that called, and then the operator's arguments."""
