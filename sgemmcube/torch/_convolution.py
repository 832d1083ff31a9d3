"""Convolutions lowered by im2col: the image's patches, as rows, times the filters.

With P the patches, W the filters and Y the output, one matrix of each for every group:

    Y = P W'        dP = dY W        dW = dY' P

The rows of dP are then added into the image in FP32. A transposed convolution is the same three
products, with the image and the output in each other's place.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import torch
from torch import Tensor
from torch._prims_common import make_contiguous_strides_for

from sgemmcube.torch._products import Addition, Lowered, Multiply, contiguous_images

Sizes = Sequence[int]


@dataclass(frozen=True)
class _Geometry:
    """A convolution from `image` to `output`. The sizes are those of the spatial axes."""

    batch: int
    groups: int
    image: Sizes
    output: Sizes
    kernel: Sizes
    stride: Sizes
    padding: Sizes
    dilation: Sizes

    def convolve(self, multiply: Multiply, image: Tensor, weight: Tensor) -> Tensor:
        y = multiply(self._patches(image), self._filters(weight).mT)
        y = torch.unflatten(y, 1, (self.batch, *self.output))
        return y.transpose(0, 1).movedim(-1, 2).flatten(1, 2)

    def convolve_transposed(self, multiply: Multiply, output: Tensor, weight: Tensor) -> Tensor:
        """Apply the transpose of `convolve`, which maps an output back to an image."""
        patches = multiply(self._output_rows(output), self._filters(weight))
        patches = torch.unflatten(patches, 2, (weight.size(1), *self.kernel))
        patches = torch.unflatten(patches, 1, (self.batch, *self.output))
        padded = [size + 2 * pad for size, pad in zip(self.image, self.padding, strict=True)]
        image = output.new_zeros(self.groups, self.batch, *padded, weight.size(1))
        n = len(self.kernel)
        taps = patches.movedim(tuple(range(-n, 0)), tuple(range(n)))
        for tap in itertools.product(*map(range, self.kernel)):
            axes = zip(tap, self.dilation, self.stride, self.output, strict=True)
            positions = [
                slice(i * spacing, i * spacing + step * count, step)
                for i, spacing, step, count in axes
            ]
            image[:, :, *positions].add_(taps[tap])
        for axis, (size, pad) in enumerate(zip(self.image, self.padding, strict=True), 2):
            image = image.narrow(axis, pad, size)
        return image.transpose(0, 1).movedim(-1, 2).flatten(1, 2)

    def filter_gradient(self, multiply: Multiply, image: Tensor, output: Tensor) -> Tensor:
        filters = multiply(self._output_rows(output).mT, self._patches(image)).flatten(0, 1)
        return torch.unflatten(filters, 1, (image.size(1) // self.groups, *self.kernel))

    def _patches(self, image: Tensor) -> Tensor:
        """Return a row for each position of the output, and a column for each channel and tap."""
        if any(self.padding):
            image = torch.constant_pad_nd(image, [x for x in reversed(self.padding) for _ in "lr"])
        axes = zip(self.kernel, self.dilation, self.stride, self.output, strict=True)
        for axis, (taps, spacing, step, count) in enumerate(axes, 2):
            image = image.unfold(axis, spacing * (taps - 1) + 1, step)[..., ::spacing].narrow(
                axis, 0, count
            )
        n = len(self.kernel)
        columns = image.permute(1, *range(2 + n, 2 + 2 * n), 0, *range(2, 2 + n))
        return self._grouped(columns.flatten(n + 1).flatten(0, n)).mT

    def _output_rows(self, output: Tensor) -> Tensor:
        return self._grouped(output.transpose(0, 1).flatten(1)).mT

    def _filters(self, weight: Tensor) -> Tensor:
        return self._grouped(weight.flatten(1))

    def _grouped(self, x: Tensor) -> Tensor:
        return torch.unflatten(x, 0, (self.groups, len(x) // self.groups))


def _geometry(
    x: Tensor,
    weight: Tensor,
    stride: Sizes,
    padding: Sizes,
    dilation: Sizes,
    transposed: bool,
    output_padding: Sizes,
    groups: int,
    *_: object,
) -> _Geometry | None:
    """Read the operator's arguments. Return None if they describe no valid convolution."""
    n = weight.ndim - 2
    settings = [
        list(s) * (n if len(s) == 1 else 1) for s in (stride, padding, dilation, output_padding)
    ]
    if n < 1 or x.ndim != weight.ndim or any(len(s) != n for s in settings) or not weight.numel():
        return None
    stride, padding, dilation, output_padding = settings
    if min(groups, *stride, *dilation, *x.shape[2:]) < 1 or min(*padding, *output_padding) < 0:
        return None
    channels = len(weight) if transposed else weight.size(1) * groups
    if len(weight) % groups or x.size(1) != channels:
        return None

    input_sizes, kernel, result_sizes = x.shape[2:], weight.shape[2:], []
    for size, taps, step, pad, spacing, extra in zip(input_sizes, kernel, *settings, strict=True):
        unpadded_extent = spacing * (taps - 1) + 1 - 2 * pad
        if transposed:
            result_sizes.append((size - 1) * step + unpadded_extent + extra)
        else:
            result_sizes.append((size - unpadded_extent) // step + 1)
        if result_sizes[-1] < 1 or (transposed and extra >= max(step, spacing)):
            return None
    image, output = (result_sizes, input_sizes) if transposed else (input_sizes, result_sizes)
    return _Geometry(len(x), groups, image, output, kernel, stride, padding, dilation)


def forward(
    multiply: Multiply,
    x: Tensor,
    weight: Tensor,
    bias: Tensor | None,
    *settings: Any,  # noqa: ANN401
) -> Lowered:
    """Lower `aten::convolution`. Its `settings` are the further arguments of `_geometry`."""
    geometry, transposed = _geometry(x, weight, *settings), settings[3]
    if geometry is None:
        return None
    if bias is not None and not transposed and bias.shape == weight.shape[:1]:
        multiply = partial(multiply, then=Addition(bias.reshape(geometry.groups, 1, -1)))
    y = (geometry.convolve_transposed if transposed else geometry.convolve)(multiply, x, weight)
    if _has_standard_strides(x) and _has_standard_strides(weight):
        y = _with_standard_strides(y)
    else:
        y = torch.convolution(x, weight, None, *settings[:6]).copy_(y)
    if bias is None:
        return y
    return y.add_(bias.view(-1, *[1] * (y.ndim - 2))) if bias.shape == y.shape[1:2] else None


def backward(
    multiply: Multiply,
    dy: Tensor,
    x: Tensor,
    weight: Tensor,
    bias_shape: Sizes | None,
    *settings: Any,  # noqa: ANN401
) -> tuple[Tensor | None, ...] | None:
    """Lower `aten::convolution_backward`. Its last setting says which gradients are wanted."""
    geometry, transposed, wanted = _geometry(x, weight, *settings), settings[3], settings[-1]
    if geometry is None:
        return None
    dx = dw = None
    if wanted[0]:
        convolve = geometry.convolve if transposed else geometry.convolve_transposed
        dx = convolve(multiply, dy, weight)
    if wanted[1]:
        dw = geometry.filter_gradient(multiply, *((dy, x) if transposed else (x, dy)))
    db = dy.sum((0, *range(2, dy.ndim))) if wanted[2] else None
    if _has_standard_strides(x) and _has_standard_strides(weight):
        return *(None if d is None else _with_standard_strides(d) for d in (dx, dw)), db
    native = torch.ops.aten.convolution_backward(dy, x, weight, bias_shape, *settings)
    return *(None if d is None else native[i].copy_(d) for i, d in enumerate((dx, dw))), db


def _has_standard_strides(x: Tensor) -> bool:
    """Say whether a tensor is contiguous, with the usual strides also on its axes of length 1.

    Operands like that give results like that. For others, each of PyTorch's backends has rules of
    its own, so the native operator runs too, and its results are overwritten.
    """
    return bool(x.stride() == make_contiguous_strides_for(x.shape))


def _with_standard_strides(result: Tensor) -> Tensor:
    # Resizing moves nothing here. It gives axes of length 1 their usual strides too, from which
    # later operators infer the layout.
    return contiguous_images(result).resize_(result.shape, memory_format=torch.contiguous_format)
