"""Convolutions, attention, recurrent layers, and whole models of them."""

from contextlib import nullcontext

import pytest
from torch_support import (
    CLOSE,
    assert_emulated,
    distance,
    emulate,
    functional,
    nn,
    random,
    results_of,
    torch,
)

from sgemmcube.torch import _attention

SDPBackend = pytest.importorskip("torch.nn.attention").SDPBackend
FlopCounterMode = pytest.importorskip("torch.utils.flop_counter").FlopCounterMode


class Recurrent(nn.Module):
    def __init__(self, kind, **options):
        super().__init__()
        self.layers = kind(12, 16, num_layers=2, bidirectional=True, **options)

    def forward(self, x):
        return self.layers(x)[0]


def transformer():
    layer = nn.TransformerEncoderLayer(32, 4, 64, 0, "gelu", batch_first=True)
    return nn.TransformerEncoder(layer, 2)


# Smooth activations: at a kink, the last bit of an input can switch a gradient on or off.
MODELS = {
    "mlp": (lambda: nn.Sequential(nn.Linear(40, 64), nn.Tanh(), nn.Linear(64, 10)), (16, 40)),
    "convolutional": (
        lambda: nn.Sequential(
            nn.Conv2d(3, 8, 3, padding=1),
            nn.SiLU(),
            nn.Conv2d(8, 8, 3, stride=2, groups=2),
            nn.AvgPool2d(2),
            nn.Flatten(),
            nn.Linear(32, 10),
        ),
        (4, 3, 10, 10),
    ),
    "transformer": (transformer, (3, 10, 32)),
    "lstm": (lambda: Recurrent(nn.LSTM), (5, 3, 12)),
    "gru": (lambda: Recurrent(nn.GRU), (5, 3, 12)),
    "rnn": (lambda: Recurrent(nn.RNN), (5, 3, 12)),
}


@pytest.mark.parametrize("context", [torch.enable_grad, torch.no_grad, torch.inference_mode])
@pytest.mark.parametrize("name", MODELS)
def test_every_product_of_a_model_is_emulated(name, context):
    build, shape = MODELS[name]
    model, x = build().train(context is torch.enable_grad), random(*shape)
    with context():
        assert_emulated(lambda: model(x), x, *model.parameters())


@pytest.mark.parametrize("context", [torch.enable_grad, torch.no_grad, torch.inference_mode])
@pytest.mark.parametrize("name", ["mlp", "transformer"])
def test_every_flop_that_pytorch_counts_is_emulated(name, context):
    build, shape = MODELS[name]
    model, x = build(), torch.randn(shape)

    def step():
        return results_of(lambda: model(x), list(model.parameters()))

    # The counter does not see into the fused operators, so it is given the plain ones.
    plain_attention = torch.nn.attention.sdpa_kernel(SDPBackend.MATH)
    with plain_attention, FlopCounterMode(display=False) as counter:
        step() if context is torch.enable_grad else model(x)
    model.train(context is torch.enable_grad)
    with context(), emulate() as run:
        step()
    # Flash attention recomputes each layer's scores in the backward pass.
    again = 2 * (2 * 3 * 10 * 10 * 32) if name == "transformer" and model.training else 0
    assert sum(row.flops for row in run.report().rows) == counter.get_total_flops() + again


CONVOLUTIONS = [
    lambda: nn.Conv1d(4, 6, 3),
    lambda: nn.Conv1d(4, 6, 3, stride=3, padding=4, dilation=2, groups=2, bias=False),
    lambda: nn.Conv2d(4, 6, 1),
    lambda: nn.Conv2d(4, 6, (3, 2), stride=(2, 3), padding=(0, 2), dilation=(2, 1)),
    lambda: nn.Conv2d(4, 8, 3, padding="same", groups=4, padding_mode="reflect"),
    lambda: nn.Conv2d(4, 6, 3, stride=2).to(memory_format=torch.channels_last),
    lambda: nn.Conv3d(4, 6, 2, stride=(1, 2, 3), padding=1, groups=2),
    lambda: nn.ConvTranspose1d(4, 6, 3, stride=3, padding=2, output_padding=2, groups=2),
    lambda: nn.ConvTranspose2d(4, 6, (2, 3), stride=(2, 1), dilation=(1, 3), output_padding=(1, 2)),
]


@pytest.mark.parametrize("build", CONVOLUTIONS, ids=lambda build: repr(build()))
def test_convolutions(build):
    layer = build()
    x = random(3, 4, *(9, 8, 7)[: len(layer.kernel_size)])
    assert_emulated(lambda: layer(x), x, *layer.parameters())


@pytest.mark.parametrize("samples", [1, 2])
@pytest.mark.parametrize("last", ["image", "filters", "both"])
@pytest.mark.parametrize(
    "kind", [nn.Conv1d, nn.Conv2d, nn.Conv3d, nn.ConvTranspose2d, nn.ConvTranspose3d]
)
def test_a_convolution_with_channels_last_has_the_native_strides(kind, last, samples):
    def channels_last(x):
        return x.detach().movedim(1, -1).contiguous().movedim(-1, 1).requires_grad_()

    layer = kind(3, 4, 3, bias=False)
    x = random(samples, 3, *(6, 7, 8)[: len(layer.kernel_size)])
    if last != "filters":
        x = channels_last(x)
    if last != "image":
        layer.weight = nn.Parameter(channels_last(layer.weight))
    assert_emulated(lambda: layer(x), x, layer.weight)


@pytest.mark.filterwarnings("ignore:.*TF32")
@pytest.mark.parametrize("onednn", [True, False])
@pytest.mark.parametrize("image_format", [torch.contiguous_format, torch.channels_last], ids=str)
@pytest.mark.parametrize("filter_format", [torch.contiguous_format, torch.channels_last], ids=str)
@pytest.mark.parametrize(
    ("image", "filters"),
    [((16, 3, 2, 6), (2, 3, 1, 1)), ((1, 2, 1, 2), (2, 1, 1, 2)), ((16, 1, 1, 6), (2, 1, 1, 4))],
)
def test_axes_of_length_one_have_the_native_strides(
    image, filters, filter_format, image_format, onednn
):
    x = torch.empty(image, memory_format=image_format).normal_().requires_grad_()
    w = torch.empty(filters, memory_format=filter_format).normal_().requires_grad_()

    def strides():
        results = results_of(lambda: functional.conv2d(x, w, groups=image[1] // filters[1]), [x, w])
        return [result.stride() for result in results]

    with torch.backends.mkldnn.flags(enabled=onednn):
        native = strides()
        with emulate():
            assert strides() == native


def test_one_permuted_clip_can_be_viewed_after_conv3d():
    layer, clip = nn.Conv3d(3, 4, 3), torch.randn(1, 6, 7, 8, 3).permute(0, 4, 1, 2, 3)
    with emulate():
        assert layer(clip).view(1, -1).shape == (1, 4 * 4 * 5 * 6)


def test_a_convolution_of_no_samples():
    layer, x = nn.Conv2d(4, 6, 3), random(0, 4, 5, 5)
    with emulate():
        y = layer(x)
        y.sum().backward()
    assert (y.shape, x.grad.shape) == ((0, 6, 3, 3), x.shape)
    assert not layer.weight.grad.any()


def test_gradients_of_gradients():
    layer, x = nn.Conv2d(2, 3, 3, bias=False), random(2, 2, 6, 6)

    def slope():
        return torch.autograd.grad(layer(x).sin().sum(), x, create_graph=True)[0]

    assert_emulated(slope, x, layer.weight)


ATTENTION = {
    "plain": {},
    "causal": {"is_causal": True, "scale": 0.2},
    "bias": {"attn_mask": torch.linspace(-2, 2, 2 * 7 * 9).view(2, 1, 7, 9)},
    "a row wholly masked": {"attn_mask": torch.ones(7, 9, dtype=torch.bool).tril(-1)},
    "shared keys": {"enable_gqa": True},
}


@pytest.mark.parametrize("backend", [SDPBackend.FLASH_ATTENTION, SDPBackend.MATH])
@pytest.mark.parametrize("name", ATTENTION)
def test_attention(name, backend):
    heads = 2 if name == "shared keys" else 4
    operands = random(2, 4, 7, 16), random(2, heads, 9, 16), random(2, heads, 9, 16)
    with torch.nn.attention.sdpa_kernel([backend, SDPBackend.MATH]):
        attend = functional.scaled_dot_product_attention
        assert_emulated(lambda: attend(*operands, **ATTENTION[name]), *operands)


@pytest.mark.parametrize("scores", [1, 3 * 7 * 7, 8 * 7 * 7])
def test_blocks_of_heads_change_no_bit(scores, monkeypatch):
    operands = [random(3, 4, 7, 16) for _ in "qkv"]
    with emulate():
        whole = results_of(lambda: functional.scaled_dot_product_attention(*operands), operands)
        monkeypatch.setattr(_attention, "_SCORES_PER_BLOCK", scores)
        blocked = results_of(lambda: functional.scaled_dot_product_attention(*operands), operands)
    torch.testing.assert_close(blocked, whole, rtol=0, atol=0)


@pytest.mark.parametrize("passes", [(emulate, nullcontext), (nullcontext, emulate)])
def test_either_pass_of_attention_may_be_native(passes):
    x = random(2, 4, 7, 16)
    (native,) = torch.autograd.grad(functional.scaled_dot_product_attention(x, x, x).sum(), x)
    with passes[0]():
        loss = functional.scaled_dot_product_attention(x, x, x).sum()
    with passes[1]():
        loss.backward()
    assert 0 < distance(x.grad, native) < CLOSE
