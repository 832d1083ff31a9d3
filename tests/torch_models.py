"""Small models and arithmetics for the tests of `compare`."""

from torch_support import nn, torch

PAPER = {"range_policy": "check"}
TWO = {"paper": PAPER, "plain": {"scheme": "fp16x1"}}


def network():
    return nn.Sequential(nn.Linear(96, 64), nn.Tanh(), nn.Linear(64, 16))


def batch(scale=1):
    return (scale * torch.randn(24, 96),)


def mean_square(y):
    return y.square().mean()


class Around(nn.Module):
    """A linear layer inside a function of it and the inputs."""

    def __init__(self, function):
        super().__init__()
        self.linear, self.function = nn.Linear(96, 32), function

    def forward(self, *args, **kwargs):
        return self.function(self.linear, *args, **kwargs)


def assert_told_apart(found):
    native, paper, plain = found.rows
    for field in ["output_error", "gradient_error"][: 1 + (native.gradient_error is not None)]:
        assert 0 < getattr(native, field) < 2e-6
        assert 0 < getattr(paper, field) < 2e-6 < 2e-5 < getattr(plain, field) < 1e-2
    assert (paper.as_good_as_float32, plain.as_good_as_float32) == (True, False)
