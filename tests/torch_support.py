"""PyTorch for the tests that need it. Without it, importing this skips the importer."""

import warnings
from contextlib import contextmanager

import pytest

torch = pytest.importorskip("torch", reason="PyTorch is missing: make test-all installs it")
nn, functional = torch.nn, torch.nn.functional
emulate = pytest.importorskip("sgemmcube.torch").emulate

CLOSE = 3e-6
"""The most that an emulated result may differ from the native one."""


def distance(x, y):
    """Relative, in the Frobenius norm."""
    assert x.shape == y.shape
    return float((x.detach().double() - y.detach()).norm() / y.detach().double().norm())


def layout(x):
    """The strides that mean something: those of axes with several entries, if there is any."""
    return [
        stride for size, stride in zip(x.shape, x.stride(), strict=True) if size > 1 and x.numel()
    ]


def results_of(function, leaves):
    """The output, and its gradients for a fixed cotangent if it has any."""
    output = function()
    if not output.requires_grad:
        return [output]
    cotangent = torch.randn(output.shape, generator=torch.Generator().manual_seed(1))
    return [output, *torch.autograd.grad(output, leaves, cotangent)]


def assert_emulated(function, *leaves):
    """Each result is near the native one, is laid out alike, and changes with plain FP16."""
    native = results_of(function, leaves)
    with emulate() as run:
        emulated = results_of(function, leaves)
    with emulate(scheme="fp16x1"):
        in_fp16 = results_of(function, leaves)
    assert run.report().native == ()
    assert list(map(layout, emulated)) == list(map(layout, native))
    assert max(map(distance, emulated, native)) < CLOSE
    # The gradient of a last bias is a sum of the cotangent, and meets no product.
    fp16_errors = [
        distance(x, y)
        for x, y in zip(in_fp16, native, strict=True)
        if x.ndim != 1 or x is in_fp16[0]
    ]
    assert 10 * CLOSE < min(fp16_errors) <= max(fp16_errors) < 1e-2


def random(*shape):
    return torch.randn(shape, requires_grad=True)


@contextmanager
def emulate_quietly(**options):
    """A block that may run products natively."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "these ran natively")
        with emulate(**options) as run:
            yield run


def assert_identical(actual, expected):
    torch.testing.assert_close(actual, expected, rtol=0, atol=0, check_stride=True)


def calls(run):
    return sum(row.calls for row in run.report().rows)
