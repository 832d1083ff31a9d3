"""Models in which a loss of accuracy could hide from `compare`, and healthy ones like them."""

import dataclasses
import itertools
import json
import types
from collections import deque

import numpy as np
import pytest
from torch_models import PAPER, TWO, Around, assert_told_apart, batch, mean_square, network
from torch_support import functional, nn, torch

from sgemmcube.torch import compare

RESCALE = {"rescale": {"range_policy": "rescale"}}
checkpoint = pytest.importorskip("torch.utils.checkpoint").checkpoint
distributions = torch.distributions


def answers(found):
    return [row.as_good_as_float32 for row in found.rows[1:]]


def test_the_modes_run_as_published():
    found = compare(network(), batch(1e6))
    assert [row.overflow for row in found.rows[1:6]] == [
        *["Sequential.0"] * 3,
        None,
        "Sequential.0",
    ]


def low_rank(y):
    """Its last singular values lie between the tolerances of float64 and of float32."""
    return torch.eye(24, 32, dtype=y.dtype) * torch.tensor([1.0] * 16 + [1e-9] * 16, dtype=y.dtype)


USING_EPSILON = {
    "rms_norm": lambda y: functional.rms_norm(1e-3 * y, [32]),
    "RMSNorm": lambda y: nn.RMSNorm(32, elementwise_affine=False)(1e-3 * y),
    "in a checkpoint": lambda y: checkpoint(torch.rms_norm, 1e-3 * y, [32], use_reentrant=False),
    "finfo": lambda y: y / (1e-6 * y.abs() + torch.finfo(y.dtype).eps),
    "tiny": lambda y: y * torch.zeros_like(y).clamp(torch.finfo(y.dtype).tiny).log(),
    "clamped probabilities": lambda y: y * distributions.Bernoulli(torch.ones_like(y)).logits,
    "pinv": lambda y: y @ torch.linalg.pinv(low_rank(y)),
    "matrix_rank": lambda y: y * torch.linalg.matrix_rank(low_rank(y)),
    "lstsq": lambda y: torch.linalg.lstsq(low_rank(y), y, driver="gelsd").solution.sum(0) + y,
    "float64's on purpose": lambda y: y * torch.finfo(torch.float64).eps / 2**-52,
    "a given eps": lambda y: functional.rms_norm(1e-3 * y, [32], eps=1e-5),
    "a given tolerance": lambda y: y @ (1e-9 * torch.linalg.pinv(low_rank(y), 1e-12)),
}


@pytest.mark.parametrize("name", USING_EPSILON)
def test_float64_keeps_the_constants_of_float32(name):
    before = torch.finfo, torch.rms_norm, torch.linalg.pinv
    model = Around(lambda linear, x: USING_EPSILON[name](linear(x)))
    loss = (lambda y: y.exp().sum()) if name == "in a checkpoint" else None
    arithmetics = TWO | {"paper": {"range_policy": "rescale"}}
    assert_told_apart(compare(model, batch(), arithmetics=arithmetics, loss=loss))
    assert (torch.finfo, torch.rms_norm, torch.linalg.pinv) == before


def test_rms_norm_of_small_inputs():
    model = nn.Sequential(nn.RMSNorm(64), nn.Linear(64, 64))
    assert_told_apart(compare(model, 0.015 * torch.randn(32, 64), arithmetics=TWO))


def by_dtype(x):
    """Another function in float64, in a way that nothing can prevent."""
    return x * (1.001 if x.dtype == torch.float32 else 1)


def test_an_error_that_every_run_shares_hides_no_loss():
    found = compare(Around(lambda f, x: by_dtype(f(x))), batch(), arithmetics=TWO)
    assert found.rows[2].output_error < 2 * found.rows[0].output_error
    assert answers(found) == [True, False]
    assert "shares an error of 1.0e-03 in the outputs" in found.verdict


def test_an_error_that_the_gradients_share_hides_no_loss():
    def loss(y):
        return 1e-5 * by_dtype(mean_square(y))

    found = compare(network(), batch(), arithmetics={"paper": PAPER, **RESCALE}, loss=loss)
    assert found.rows[1].gradient_error < 2 * found.rows[0].gradient_error
    assert answers(found) == [False, True]
    assert "shares an error of 1.0e-03 in the gradients" in found.notes[0]


def test_the_error_of_a_sensitive_model_is_not_called_shared():
    found = compare(Around(lambda f, x: (300 * f(x)).sin()), batch(), arithmetics=TWO)
    assert found.rows[0].output_error > 1e-5
    assert (answers(found), "shares" in str(found)) == ([True, False], False)


class Aliased(nn.Module):
    """Writes its result to `view`, and reads it from `memory`."""

    def __init__(self, view_of, registered=False):
        super().__init__()
        self.linear = nn.Linear(96, 32)
        self.register_buffer("memory", torch.zeros(48, 32))
        if registered:
            self.register_buffer("view", view_of(self.memory))
        else:
            self.view = view_of(self.memory)

    def forward(self, x):
        self.view[:] = self.linear(x)
        return 2 * self.memory


@pytest.mark.parametrize("registered", [False, True])
@pytest.mark.parametrize("view_of", [lambda x: x[24:], lambda x: x.view(32, 48).T[::2]])
def test_a_write_to_a_view_reaches_its_base_and_has_a_gradient(view_of, registered):
    model = Aliased(view_of, registered)
    assert_told_apart(compare(model, batch(), arithmetics=TWO, loss=lambda y: y.square().sum()))
    assert not model.memory.any()


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize(
    "build",
    [
        lambda: Aliased(lambda x: x.detach()[:24]),
        lambda: Aliased(lambda x: torch.from_numpy(x.numpy()[8:32])),
        lambda: torch.jit.script(Aliased(lambda x: x[24:], registered=True)),
    ],
)
def test_memory_is_shared_also_where_autograd_does_not_know(build):
    with torch.no_grad():
        assert_told_apart(compare(build(), batch(), arithmetics=TWO))


def test_inputs_share_memory_with_each_other_and_with_the_model():
    def forward(linear, x, out, whole):
        out.copy_(linear(x))
        return whole[:, :16] + linear.memory[1:, 16:]

    model = Around(forward)
    model.linear.memory = memory = torch.zeros(25, 32)
    inputs = (*batch(), memory[1:], memory[1:, :20])
    assert_told_apart(compare(model, inputs, arithmetics=TWO, loss=lambda y: y.square().sum()))


def test_two_views_of_a_tensor_that_the_model_does_not_hold():
    def forward(linear, x, out, part, constant):
        out.copy_(linear(x))
        return part + constant

    base = nn.Linear(3, 32)(torch.randn(25, 3))
    inputs = (*batch(), base[1:], base[1:, :16], base[:, 0].detach()[:1].expand(24, 16))
    found = compare(Around(forward), inputs, arithmetics=TWO, loss=lambda y: y.square().sum())
    assert_told_apart(found)


def test_a_parameter_gets_its_gradient_through_a_stored_view():
    model = Around(lambda linear, x: x @ linear.transposed)
    model.linear.transposed = model.linear.weight.T
    assert_told_apart(compare(model, batch(), arithmetics=TWO, loss=lambda y: y.square().sum()))


@pytest.mark.parametrize("alias_of", [torch.Tensor.numpy, lambda x: x.view(torch.int32)])
def test_memory_that_copies_cannot_share_may_be_read_but_not_written(alias_of):
    reading, writing = Around(lambda f, x: f(x) * f.scale), Aliased(lambda x: x[:24])
    reading.linear.scale = torch.rand(32)
    reading.alias, writing.alias = alias_of(reading.linear.scale), alias_of(writing.memory)
    assert_told_apart(compare(reading, batch(), arithmetics=TWO))
    with pytest.raises(ValueError, match="writes to memory that it also holds"):
        compare(writing, batch(), arithmetics=TWO)


def test_outputs_that_no_product_reaches_are_a_weak_test():
    found = compare(Around(lambda f, x: (f(x), x)[1]), batch(), arithmetics=TWO)
    assert "weak test" in found.verdict


@dataclasses.dataclass(slots=True)
class Slotted:
    value: object


def in_a_cycle(y):
    holder = types.SimpleNamespace(items=deque([y]))
    holder.itself = holder
    return holder


HOLDERS = {
    "output[0].loc": lambda y: distributions.Normal(y, torch.ones_like(y)),
    "output[0].base_dist.loc": lambda y: distributions.Independent(distributions.Normal(y, 1), 1),
    "output[0].value": Slotted,
    "output[0].items[0]": in_a_cycle,
    "output[0]": lambda y: y.detach().numpy()[::-1],
    "output[0]['loss']": lambda y: {"loss": y[0, 0].item()},
    "output[0]['list']": lambda y: {"list": y.flatten().tolist()},
    "output[0].values()[0]": lambda y: {object(): y},
    "output[0]['order']": lambda y: {"order": y.flatten().argsort()},
    "output[0]['mask']": lambda y: {"mask": (y * 300).sin() > 0},
    "output[0]['codes']": lambda y: {"codes": (y * 300).long().flatten().tolist()},
    "output[0]['words']": lambda y: {"words": [f"{x:.2f}" for x in y.flatten().tolist()]},
}


@pytest.mark.parametrize("name", HOLDERS)
def test_an_output_is_found_in_any_object(name):
    model = Around(lambda linear, x: (HOLDERS[name](linear(x)), 1e3 * x[0].exp()))
    found = compare(model, batch(), arithmetics=TWO)
    assert answers(found) == [True, False]
    assert found.rows[2].worst_tensor == name
    assert "Not compared" not in found.verdict


def test_what_cannot_be_compared_is_named_in_the_verdict():
    calls = itertools.count()

    def forward(linear, x):
        y = linear(x)
        return {"y": y, "rows": (row for row in y), "step": next(calls), "dtype": y.dtype}

    found = compare(Around(forward), batch(), arithmetics=TWO)
    assert_told_apart(found)
    omitted = found.verdict.partition("Not compared")[2]
    assert [x in omitted for x in ("'rows'", "'step'", "'dtype'")] == [True, True, False]


class TwoHeads(nn.Module):
    def __init__(self):
        super().__init__()
        self.loud, self.quiet = nn.Linear(96, 32), nn.Linear(96, 32)

    def forward(self, x):
        return self.loud(x), self.quiet(x)


def test_a_small_gradient_is_judged_alone_and_named():
    def loss(y):
        return y[0].square().sum() + 1e-6 * y[1].square().sum()

    found = compare(TwoHeads(), batch(), arithmetics={"paper": PAPER, **RESCALE}, loss=loss)
    native, paper, _ = found.rows
    assert paper.gradient_error < 2 * native.gradient_error
    assert answers(found) == [False, True]
    assert paper.worst_tensor == "quiet.weight.grad"
    assert paper.worst_tensor in paper.remark
    assert 4 < json.loads(found.to_json())["rows"][1]["worst_ratio"] == paper.worst_ratio < 100


def test_a_small_output_is_judged_alone_and_named():
    model = Around(lambda f, x: (f(x), (1e-6 * x[:4]) @ f.weight.T))
    found = compare(model, batch(), arithmetics={"paper": PAPER, **RESCALE})
    assert answers(found) == [False, True]
    assert "output[1]" in found.rows[1].remark


HEALTHY = {
    # In these two, a bias has a gradient of zero, but for rounding.
    "batch norm": lambda: nn.Sequential(nn.Linear(96, 32), nn.BatchNorm1d(32), nn.Linear(32, 1)),
    "softmax": lambda: nn.Sequential(network(), nn.Softmax(0)),
    "transformer": lambda: nn.TransformerEncoderLayer(96, 4, 64),
    "deep ReLU": lambda: nn.Sequential(
        *(layer for _ in range(8) for layer in (nn.Linear(96, 96), nn.LayerNorm(96), nn.ReLU()))
    ),
    "scalar parameters": lambda: nn.Sequential(
        *(layer for n in (96, *[4] * 8) for layer in (nn.Linear(n, 4), nn.PReLU(init=0.9)))
    ),
}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", HEALTHY)
def test_a_healthy_model_has_no_tensor_blamed(name, seed):
    torch.manual_seed(seed)
    found = compare(HEALTHY[name](), batch(), arithmetics=RESCALE, loss=lambda y: y.sin().sum())
    assert (found.rows[1].remark, answers(found)) == (None, [True])


def test_many_small_outputs_raise_no_false_alarm():
    model = Around(lambda f, x: ((y := f(x)), *y[:8].flatten(), y.argmax(1), y.sum().item()))
    assert answers(compare(model, batch(), arithmetics=TWO)) == [True, False]


@pytest.mark.parametrize("loss", [None, mean_square])
@pytest.mark.parametrize("place", ["args", "kwargs", "a slice", "the model"])
def test_the_output_of_another_layer_may_be_overwritten(place, loss):
    x = nn.Linear(8, 96)(torch.randn(48, 8))
    before = x.detach().clone()
    model = Around(lambda linear, x=None: linear((linear.state if x is None else x).relu_()))
    model.linear.state = x if place == "the model" else None
    args = {"args": (x,), "a slice": (x[::2],)}.get(place, ())
    kwargs = {"x": x} if place == "kwargs" else {}
    assert_told_apart(compare(model, args, kwargs, arithmetics=TWO, loss=loss))
    assert np.array_equal(x.detach(), before)
