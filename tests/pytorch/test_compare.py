"""A whole model under each arithmetic: the errors, the verdict, and what is left untouched."""

import copy
import dataclasses
import io
import itertools
import json
import math
import random
import re
import sys
import threading
from collections import OrderedDict
from functools import partial

import numpy as np
import pytest
from torch_models import PAPER, TWO, Around, assert_told_apart, batch, mean_square, network
from torch_support import emulate, functional, nn, torch

from sgemmcube import RangeError, methods
from sgemmcube.torch import compare


def test_the_errors_are_distances_from_float64():
    model, (x,) = network(), batch()

    def results(model, x):
        y = model(x)
        gradients = torch.autograd.grad(mean_square(y), list(model.parameters()))
        return y.detach(), torch.cat([gradient.flatten() for gradient in gradients])

    exact, runs = results(copy.deepcopy(model).double(), x.double()), [results(model, x)]
    for options in TWO.values():
        with emulate(**options):
            runs.append(results(model, x))
    found = compare(model, (x,), arithmetics=TWO, loss=mean_square)
    assert [row.name for row in found.rows] == ["float32", "paper", "plain"]
    for row, run in zip(found.rows, runs, strict=True):
        errors = [float((y - z).norm() / z.norm()) for y, z in zip(run, exact, strict=True)]
        assert [row.output_error, row.gradient_error] == pytest.approx(errors, rel=1e-6)


def test_the_default_arithmetics_and_their_costs():
    found = compare(network(), batch())
    assert [(row.name, row.products, row.word_format) for row in found.rows] == [
        ("float32", None, None),
        *((name, 3, "fp16") for name in ("termwise", "elementwise", "reordered", "rescale")),
        ("fp16x1", 1, "fp16"),
        ("ootomo_yokota", 3, "fp16"),
        ("cutlass_3xtf32", 3, "tf32"),
        ("xla", 6, "bf16"),
    ]
    assert {row.gradient_error for row in found.rows} == {None}
    assert found.verdict.startswith("termwise, elementwise, reordered, rescale")
    assert "the cheapest is termwise, at 3 FP16 products" in found.verdict
    assert " ".join(str(found).split()).startswith(found.verdict)
    assert max(map(len, str(found).splitlines())) <= 100


@pytest.mark.parametrize(
    ("arithmetics", "ending"),
    [
        ({"x": {"scheme": "bf16x1"}, "y": {"scheme": "fp16x1"}}, "; the most accurate is y."),
        (
            {"x": {"scheme": "tf32x3"}, "y": {**PAPER, "scheme": "fp16x4"}},
            "is y, at 4 FP16 products.",
        ),
        ({"x": {"range_policy": "rescale"}, "y": PAPER}, "is y, at 3 FP16 products."),
        (
            {"x": PAPER, "y": {**PAPER, "mode": "reordered"}},
            "is x, at 3 FP16 products, tied with y.",
        ),
        ({"x": {"method": np.matmul}}, "x is as good as float32 in the outputs."),
        ({"x": {"method": np.matmul}, "y": PAPER}, "of known cost is y, at 3 FP16 products."),
        ({"x": {"method": partial(methods.ozaki_1, slices=5)}}, ", at 15 INT8 products."),
    ],
)
def test_the_cheapest(arithmetics, ending):
    assert compare(network(), batch(), arithmetics=arithmetics).verdict.endswith(ending)


def test_gradients_can_fail_where_outputs_pass():
    arithmetics = {"paper": PAPER, "rescale": {"range_policy": "rescale"}}
    found = compare(
        network(), batch(), arithmetics=arithmetics, loss=lambda y: 1e-6 * mean_square(y)
    )
    native, paper, _ = found.rows
    assert paper.output_error < 2 * native.output_error < 1e-4 < paper.gradient_error
    assert found.verdict.startswith("rescale is as good as float32 in the outputs and gradients")


def test_a_relu_that_float32_happens_to_get_right_raises_no_false_alarm():
    model, (x,) = Around(lambda linear, x: (linear(x) - linear.threshold).relu()), batch()
    linear, model.linear.bias = model.linear, None
    with torch.no_grad(), emulate():
        emulated = linear(x)
    native, exact = linear(x).detach(), x.double() @ linear.weight.detach().double().T
    # Put one entry's threshold where float32 and float64 lie above it, and the paper's does not.
    chosen = ((native > emulated) & (exact > emulated)).flatten().int().argmax()
    linear.register_buffer("threshold", torch.zeros(24, 32))
    linear.threshold.view(-1)[chosen] = emulated.flatten()[chosen]
    found = compare(model, (x,), arithmetics={"paper": {}}, loss=torch.sum)
    lucky, paper = found.rows
    assert paper.gradient_error > 1000 * lucky.gradient_error
    assert paper.as_good_as_float32
    assert "other orders" in found.notes[0]


def test_an_overflow_names_the_layer_and_the_rest_still_run():
    model = nn.Sequential(nn.Linear(96, 64), nn.Linear(64, 16))
    model[0].weight.data *= 1e5
    arithmetics = {
        "check": PAPER,
        "ignore": {"range_policy": "ignore"},
        "rival": {"method": methods.ootomo_yokota},
        "rescale": {"range_policy": "rescale"},
    }
    found = compare(model, batch(10), arithmetics=arithmetics)
    *failed, rescale = found.rows[1:]
    assert [(row.overflow, row.output_error) for row in failed] == [("Sequential.1", math.inf)] * 3
    assert (rescale.overflow, rescale.as_good_as_float32) == (None, True)
    assert len(re.findall(r"inf  no +Sequential\.1\n", str(found))) == 3


@pytest.mark.parametrize("policy", ["check", "ignore", "saturate"])
def test_an_overflow_in_a_layer_with_a_long_name_keeps_its_answer(policy):
    name = f"{'very_' * 20}long"
    model = nn.Sequential(OrderedDict({"near": nn.Linear(96, 64), name: nn.Linear(64, 16)}))
    model.near.weight.data *= 100
    x = 40_000 * torch.rand(24, 96)  # just above the window, but no overflow
    found = compare(model, x, arithmetics={"x": {"range_policy": policy}})
    assert found.rows[1].overflow == f"Sequential.{name}"
    assert re.search(r"^x .*  no +\.\.\.\w*very_long$", str(found), re.MULTILINE)


def test_an_overflow_on_the_way_back_keeps_the_error_of_the_outputs():
    _, row = compare(
        network(), batch(), arithmetics={"x": PAPER}, loss=lambda y: 1e6 * y.sum()
    ).rows
    assert (row.output_error < 1e-6, row.gradient_error) == (True, math.inf)
    assert row.remark.startswith("Sequential.2, backward: ")


def test_an_overflow_that_the_model_catches_is_no_success():
    def falling_back(linear, x):
        try:
            return linear(x)
        except RangeError:
            return (x[:, None] * linear.weight).sum(-1) + linear.bias

    native, row = compare(Around(falling_back), batch(1e6), arithmetics={"x": PAPER}).rows
    assert row.output_error < 2 * native.output_error
    assert (row.overflow, row.as_good_as_float32) == ("Around.linear", False)


def test_a_method_that_fails_loses_no_other_row():
    found = compare(network(), batch(), arithmetics={"bad": {"method": lambda a, b: a}, "x": {}})
    assert found.rows[1].remark.startswith("the run failed with ValueError: method returned shape")
    assert found.verdict.startswith("x is as good")


def random_states():
    return torch.get_rng_state().tolist(), random.getstate(), str(np.random.get_state())  # noqa: NPY002


@pytest.mark.parametrize("context", [torch.enable_grad, torch.no_grad, torch.inference_mode])
def test_nothing_of_the_callers_changes(context):
    model = nn.Sequential(nn.ReLU(inplace=True), network(), nn.BatchNorm1d(16), nn.Dropout())
    model[2].weight.grad = gradient = torch.ones(16)
    (x,), weight = batch(), torch.rand(16, requires_grad=True)
    before = copy.deepcopy((model.state_dict(), x)), random_states()
    with context():
        found = compare(model, (x,), arithmetics=TWO, loss=lambda y: (y * weight).square().sum())
    assert_told_apart(found)
    torch.testing.assert_close((model.state_dict(), x), before[0], rtol=0, atol=0)
    assert random_states() == before[1]
    assert [p.grad for p in (*model.parameters(), weight) if p.grad is not None] == [gradient]
    assert gradient.eq(1).all()
    assert (model.training, torch.backends.mha.get_fastpath_enabled()) == (True, True)


@pytest.mark.parametrize(
    "noise",
    [
        functional.dropout,
        lambda y: y + torch.randn_like(y),
        lambda y: y * torch.rand(y.shape, dtype=y.dtype),
        lambda y: y * torch.empty_like(y).uniform_(),
        lambda y: y @ torch.randn(32, 32),
        lambda y: functional.gumbel_softmax(y, tau=4),
        lambda y: functional.scaled_dot_product_attention(*[y[None]] * 3, dropout_p=0.5),
        lambda y: y * (1 + random.random()) * (1 + np.random.rand()),  # noqa: NPY002
    ],
)
def test_every_run_draws_the_same_numbers(noise):
    model = Around(lambda linear, x: noise(linear(x)))
    assert_told_apart(compare(model, batch(), arithmetics=TWO, loss=lambda y: y.square().sum()))
    assert torch.get_default_dtype() == torch.float32


@pytest.mark.filterwarnings("ignore:.*nested tensors")
@pytest.mark.parametrize("biased", [False, True])
def test_an_encoder_means_the_same_in_every_run(biased):
    layer = nn.TransformerEncoderLayer(32, 2, 64, batch_first=True)
    model, padding = nn.TransformerEncoder(layer, 1), torch.arange(8) > torch.tensor([[7], [4]])
    kwargs = {"mask": torch.randn(8, 8).triu(1)} if biased else {"src_key_padding_mask": padding}
    zeros = []
    model.eval().register_forward_hook(lambda _, __, y: zeros.append(int((y == 0).sum())))
    with torch.no_grad():
        assert_told_apart(compare(model, torch.randn(2, 8, 32), kwargs, arithmetics=TWO))
    assert set(zeros[1:]) == {0 if biased else 3 * 32}


@dataclasses.dataclass
class Box:
    content: object


def test_inputs_and_outputs_may_be_nested_and_a_cache_is_no_output():
    def nested(linear, box, *, scale):
        y = linear(box.content[0]) * scale
        return {"y": Box([y[:9], (y[9:], None, y.argmax())]), "past_key_values": (1e9 * y[0],)}

    model, (x,) = Around(nested), batch()
    found = compare(model, (Box([x.requires_grad_() * 1]),), {"scale": 2}, arithmetics=TWO)
    flat = compare(model.linear, (x,), arithmetics=TWO)
    errors = [[row.output_error for row in x.rows] for x in (found, flat)]
    assert errors[0] == pytest.approx(errors[1], rel=1e-9)


@pytest.mark.parametrize("mask", [lambda _: -math.inf, lambda dtype: torch.finfo(dtype).min])
def test_masked_outputs_are_left_out(mask):
    model = Around(lambda linear, x: linear(x).masked_fill(torch.arange(32) < 3, mask(x.dtype)))
    assert_told_apart(compare(model, batch(), arithmetics=TWO))


@pytest.mark.parametrize(
    "masked",
    [
        lambda y: y.masked_fill(torch.arange(32) < 28, -1e9),
        lambda y: y - 1e5 * (torch.arange(32) < 16),
        lambda y: (y, torch.full_like(y, 1e6)),
    ],
)
def test_large_outputs_hide_no_loss_in_the_others(masked):
    found = compare(Around(lambda linear, x: masked(linear(x))), batch(), arithmetics=TWO)
    _, paper, plain = found.rows
    assert plain.output_error < 2**-22
    assert (paper.as_good_as_float32, paper.remark, plain.as_good_as_float32) == (True, None, False)
    assert "large outputs" in plain.remark


def test_tied_frozen_and_unused_parameters_and_an_unregistered_tensor():
    def forward(linear, x):
        return linear.tied(linear.frozen(linear(x) @ linear.constant))

    model = Around(forward)
    linear = model.linear
    linear.tied, linear.unused, linear.frozen = (nn.Linear(96, n) for n in (32, 8, 96))
    linear.tied.weight, linear.constant = linear.weight, torch.randn(32, 96)
    linear.frozen.requires_grad_(False)
    assert_told_apart(compare(model, batch(), arithmetics=TWO, loss=mean_square))


def test_a_copy_that_reaches_the_original_is_stopped_before_it_changes_that():
    model = Around(lambda linear, x: model.norm(linear(x)))
    model.norm = nn.BatchNorm1d(32)
    before = copy.deepcopy(model.state_dict())
    with pytest.raises(ValueError, match=r"still uses the original's norm\.num_batches_tracked"):
        compare(model, batch(), arithmetics=TWO)
    torch.testing.assert_close(model.state_dict(), before, rtol=0, atol=0)


@pytest.mark.parametrize(
    "function",
    [functional.mse_loss, functional.binary_cross_entropy, lambda y, target: (y @ target.T).sum()],
)
def test_a_loss_may_hold_float32_targets(function):
    model, target = nn.Sequential(network(), nn.Sigmoid()), torch.rand(24, 16)
    assert_told_apart(compare(model, batch(), arithmetics=TWO, loss=lambda y: function(y, target)))


@pytest.mark.parametrize("reentrant", [False, True])
def test_a_checkpoint_has_its_gradients_compared(reentrant):
    checkpoint = pytest.importorskip("torch.utils.checkpoint").checkpoint
    model = Around(partial(checkpoint, use_reentrant=reentrant))
    x = batch()[0].requires_grad_()

    def loss(y):
        return mean_square(y) + model.linear.weight.square().sum()

    assert_told_apart(compare(model, (x,), arithmetics=TWO, loss=loss))
    assert (x.grad, model.linear.weight.grad) == (None, None)


@pytest.mark.filterwarnings("error::UserWarning", "ignore::DeprecationWarning")
def test_a_scripted_model_is_copied_apart_from_its_original():
    model = torch.jit.script(network())
    assert_told_apart(compare(model, batch(), arithmetics=TWO, loss=mean_square))
    assert {parameter.grad for parameter in model.parameters()} == {None}


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_a_model_that_holds_a_computed_weight_is_copied():
    model = nn.utils.weight_norm(nn.Linear(96, 32))
    assert_told_apart(compare(model, batch(), arithmetics=TWO, loss=mean_square))


@pytest.mark.parametrize("dtype", [torch.bfloat16, torch.float64])
def test_another_dtype_is_compared_in_float32(dtype):
    model = network().to(dtype)
    found = compare(model, (batch()[0].to(dtype),), arithmetics=TWO)
    assert_told_apart(found)
    assert "model.float()" in found.notes[0]
    assert model[0].weight.dtype == dtype


def test_what_limits_the_comparison_is_said():
    def said(function, **options):
        return " ".join(str(compare(Around(function), batch(), arithmetics=TWO, **options)).split())

    assert said(lambda _, x: x.exp()).startswith("Nothing was emulated: the model multiplies no")
    assert said(lambda _, x: x.double() @ x.double().T).startswith("Nothing was emulated: 1 call")
    assert "natively in every row: aten::linalg_qr" in said(lambda f, x: torch.linalg.qr(f(x))[1])
    assert "multiplies in float32, chiefly" in said(lambda f, x: f(x).float() @ torch.ones(32, 4))
    assert "returns a narrower dtype" in said(lambda f, x: f(x).float())
    assert "outputs are all zero, so they make a weak test" in said(lambda f, x: 0 * f(x))
    assert "own outputs are off by" in said(lambda f, x: (1e5 * f(x)).sin())


CALLS = itertools.count()


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda f, x: f(x.float()), r"cannot run in float64 \(.*dtype"),
        (lambda f, x: x.float() @ f.weight.float().T, "cannot run in float64: Around still"),
        (lambda f, x: f(x) + 1e-5 * next(CALLS), "outputs differ from run to run"),
        (lambda f, x: f(x).argmax(), "no finite floating-point entry"),
        (lambda f, x: f(x) * 1e30 * 1e30, "float32 itself cannot be measured"),
    ],
)
def test_a_model_that_cannot_be_measured(function, message):
    with pytest.raises(ValueError, match=message):
        compare(Around(function), batch(), arithmetics=TWO)


@pytest.mark.parametrize(
    ("changes", "kind", "message"),
    [
        ({"model": torch.exp}, TypeError, "must be a torch.nn.Module"),
        ({"model": nn.LazyLinear(3)}, ValueError, "run the model once"),
        ({"model": nn.Linear(96, 2, device="meta")}, ValueError, "only the CPU"),
        ({"model": Around(threading.Lock())}, TypeError, "the model cannot be copied"),
        ({"args": {"input": 1}}, TypeError, r"compare\(model, \(\), kwargs\)"),
        ({"args": (torch.ones(2, 3),)}, RuntimeError, "shapes cannot be multiplied"),
        ({"kwargs": [1]}, TypeError, "kwargs must map"),
        ({"loss": 1.0}, TypeError, "loss must be a function"),
        ({"loss": torch.exp}, ValueError, r"one entry, not shape \(24, 16\)"),
        ({"loss": lambda y: y.detach().sum()}, ValueError, "depends on no parameter"),
        ({"arithmetics": ["termwise"]}, TypeError, "must map each row's name"),
        ({"arithmetics": {}}, ValueError, "empty"),
        ({"arithmetics": {"float32": {}}}, ValueError, "choose another"),
        ({"arithmetics": {"x": {"mode": "?"}}}, ValueError, r"^arithmetics\['x'\]: .*mode"),
    ],
)
def test_mistakes(changes, kind, message):
    with pytest.raises(kind, match=message):
        compare(**{"model": network(), "args": batch()} | changes)


def test_inside_a_block_float32_would_not_be_native():
    with emulate(), pytest.raises(RuntimeError, match="outside any emulate block"):
        compare(network(), batch())


@pytest.mark.parametrize("is_terminal", [False, True])
def test_progress_is_shown_only_on_a_terminal(monkeypatch, is_terminal):
    class Stream(io.StringIO):
        def isatty(self):
            return is_terminal

    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys, "stderr", Stream())
    compare(network(), batch(), arithmetics=TWO)
    shown = re.findall(r"float32|float64|paper|plain", sys.stderr.getvalue())
    assert list(dict.fromkeys(shown)) == (["float32", "float64", *TWO] if is_terminal else [])


def test_names_stay_text_in_the_terminal_html_and_json():
    name = "<b>é\x1b[2J"
    found = compare(network(), batch(1e6), arithmetics={name: {"scheme": "bf16x6"}, "paper": PAPER})
    html = found._repr_html_()
    assert "\x1b" not in str(found) + html
    assert (html.count("<b>"), html.count("&lt;b&gt;"), html.count("<tr>")) == (1, 2, 4)
    document = json.loads(found.to_json(), parse_constant=pytest.fail)
    assert (document["format"], document["verdict"]) == (1, found.verdict)
    _, first, second = document["rows"]
    assert (first["name"], first["output_error"]) == (name, found.rows[1].output_error)
    assert (second["output_error"], second["gradient_error"]) == ("inf", None)
