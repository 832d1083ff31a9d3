"""The flops of an operator that ran natively, from the shapes of its tensors.

They decide whether most of a run was emulated. Products count 2mkn, as the emulated ones do. For
a factorisation or a solver it is the order of magnitude alone.
"""

import math
import re
from collections.abc import Callable, Sequence

from torch import Tensor

Shapes = Sequence[Sequence[int]]


def _product(inputs: Shapes, outputs: Shapes) -> int:
    return 2 * math.prod(outputs[0]) * inputs[0][-1]


def _product_after_addend(inputs: Shapes, outputs: Shapes) -> int:
    a, b = inputs[1:3]
    return 2 * math.prod(a) * (b[-1] if len(b) > 1 else 1)


def _outer_product(inputs: Shapes, outputs: Shapes) -> int:
    return 2 * math.prod(outputs[0])


def _convolution(image: Sequence[int], weight: Sequence[int], result: Sequence[int]) -> int:
    """The filters' first axis runs over the result's channels, or if transposed the image's."""
    by_position = result if result[1] == weight[0] else image
    return 2 * math.prod(by_position) * math.prod(weight[1:])


def _convolution_backward(inputs: Shapes, outputs: Shapes) -> int:
    result, image, weight = inputs[:3]
    gradients = sum(len(shape) > 1 for shape in outputs)  # that of the bias takes no product
    return gradients * _convolution(image, weight, result)


def _attention(query: Sequence[int], key: Sequence[int], products: int) -> int:
    return products * 2 * math.prod(query) * key[-2]


def _lstm_layer(inputs: Shapes, outputs: Shapes) -> int:
    return 2 * math.prod(inputs[0][:-1]) * (math.prod(inputs[1]) + math.prod(inputs[2]))


def _triangular_solve(inputs: Shapes, outputs: Shapes) -> int:
    return math.prod(outputs[0]) * outputs[0][-2]


def _factorisation(inputs: Shapes, outputs: Shapes) -> int:
    return math.prod(inputs[0]) * min(inputs[0][-2:])


_FORMULAS: dict[str, Callable[[Shapes, Shapes], int]] = {
    r"(sparse_)?b?add(b?mm|mv)": _product_after_addend,
    r"addr": _outer_product,
    r"(int_|scaled_|weight_int\dpack_)?(b?mm|mv|v?dot|matmul)": _product,
    r"(mkldnn_)?linear(_relu)?(_dynamic)?": _product,
    r"convolution": lambda x, y: _convolution(x[0], x[1], y[0]),
    r"convolution_backward": _convolution_backward,
    r"scaled_dot_product_\w+_backward": lambda x, _: _attention(x[1], x[2], 5),
    r"scaled_dot_product_\w+": lambda x, _: _attention(x[0], x[1], 2),
    r"mkldnn_rnn_layer": _lstm_layer,
    r"(linalg_)?(solve_triangular|(triangular|lu|ldl|cholesky)_solve)": _triangular_solve,
}


def native_flops(
    name: str, is_factorisation: bool, inputs: Sequence[Tensor], outputs: Sequence[Tensor]
) -> int | None:
    """Return the work of one call of the operator `name`, or None if that is not known."""
    namespace, _, operator = name.partition("::")
    if namespace not in ("aten", "quantized") or any(x.is_nested for x in (*inputs, *outputs)):
        return None
    known = (x for pattern, x in _FORMULAS.items() if re.fullmatch(pattern, operator.strip("_")))
    if not (formula := next(known, _factorisation if is_factorisation else None)):
        return None
    try:
        return int(formula([x.shape for x in inputs], [x.shape for x in outputs]))
    except (IndexError, ValueError):  # an overload with other arguments must still run
        return None
