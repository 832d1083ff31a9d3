"""One direction of one layer of an LSTM, which oneDNN would compute in a single fused operator.

The steps are those of PyTorch's own LSTM without oneDNN, and autograd differentiates them.
"""

from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn.functional import linear


def lstm_layer(
    inputs: Tensor,
    input_weight: Tensor,
    hidden_weight: Tensor,
    input_bias: Tensor,
    hidden_bias: Tensor,
    hidden: Tensor,
    cell: Tensor,
    reverse: bool,
    _batch_sizes: Sequence[int],
    _mode: int,
    _hidden_size: int,
    _num_layers: int,
    has_biases: bool,
    *_: object,
) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """Decompose `aten::mkldnn_rnn_layer`. Its last result, oneDNN's workspace, stays empty."""
    steps = linear(inputs, input_weight, input_bias if has_biases else None).unbind()
    order = slice(None, None, -1 if reverse else 1)
    outputs = []
    for step in steps[order]:
        gates = linear(hidden, hidden_weight, hidden_bias if has_biases else None) + step
        input_gate, forget_gate, candidate, output_gate = gates.unsafe_chunk(4, 1)
        input_gate, forget_gate = input_gate.sigmoid_(), forget_gate.sigmoid_()
        candidate, output_gate = candidate.tanh_(), output_gate.sigmoid_()
        cell = forget_gate * cell + input_gate * candidate
        hidden = output_gate * cell.tanh()
        outputs.append(hidden)
    return torch.stack(outputs[order]), hidden, cell, inputs.new_empty(0, dtype=torch.uint8)
