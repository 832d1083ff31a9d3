"""PyTorch for the tests that need it. Without it, importing this skips the importer."""

import pytest

torch = pytest.importorskip("torch", reason='PyTorch is not installed: pip install ".[torch]"')
nn, functional = torch.nn, torch.nn.functional
emulate = pytest.importorskip("sgemmcube.torch").emulate

CLOSE = 3e-6
"""The most that an emulated result may differ from the native one."""


def distance(x, y):
    """Relative, in the Frobenius norm."""
    assert x.shape == y.shape
    return float((x.detach().double() - y.detach()).norm() / y.detach().double().norm())


def results_of(function, leaves):
    """The output, and its gradients for a fixed cotangent if it has any."""
    output = function()
    if not output.requires_grad:
        return [output]
    cotangent = torch.randn(output.shape, generator=torch.Generator().manual_seed(1))
    return [output, *torch.autograd.grad(output, leaves, cotangent)]


def assert_emulated(function, *leaves):
    """Every result is close to the native one, and is laid out alike; plain FP16 spoils each."""
    native = results_of(function, leaves)
    with emulate() as run:
        emulated = results_of(function, leaves)
    with emulate(scheme="fp16x1"):
        halved = results_of(function, leaves)
    assert run.report().native == ()
    assert emulated[0].is_contiguous() == native[0].is_contiguous()
    assert max(map(distance, emulated, native)) < CLOSE
    # The gradient of a last bias is a sum of the cotangent, and meets no product.
    spoiled = [
        distance(x, y) for x, y in zip(halved, native, strict=True) if x.ndim != 1 or x is halved[0]
    ]
    assert 10 * CLOSE < min(spoiled) <= max(spoiled) < 1e-2


def random(*shape):
    return torch.randn(shape, requires_grad=True)
