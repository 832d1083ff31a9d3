"""Names, figures, order and cures."""

import gc
import json
import pickle
import sys
import warnings
import weakref
from collections import OrderedDict

import numpy as np
import pytest
from support import scattered, with_special_values
from torch_support import emulate, emulate_quietly, nn, random, torch

import sgemmcube
from sgemmcube import RangeError, analysis

RESCALE = 'range_policy="rescale"'


class Net(nn.Module):
    def __init__(self):
        super().__init__()
        self.blocks = nn.ModuleList([nn.Linear(64, 48), nn.Linear(48, 32)])

    def forward(self, x):
        x = self.blocks[1](self.blocks[0](x).relu_())
        return x @ x.T


def calls_by_site(run):
    return {(row.layer, row.direction): row.calls for row in run.report().rows}


def tiny_gradients(**options):
    with emulate(**options) as run:
        Net()(torch.randn(40, 64)).backward(1e-9 * torch.randn(40, 40))
    return run.report()


def test_a_row_for_each_layer_and_direction():
    model = Net()
    with emulate() as run:
        loss = model(torch.randn(8, 64)).sum()
        loss.backward(retain_graph=True)
        loss.backward()
    assert calls_by_site(run) == {
        ("Net.blocks.0", "forward"): 1,
        ("Net.blocks.1", "forward"): 1,
        ("Net", "forward"): 1,
        ("Net", "backward"): 4,
        ("Net.blocks.1", "backward"): 4,
        ("Net.blocks.0", "backward"): 2,
    }


def test_outside_a_layer_the_site_is_a_line():
    def product(x):
        return torch.einsum("ij,jk", x, x)

    with emulate() as run:
        product(random(3, 3)).sum().backward()
    line = f"{__file__}:{product.__code__.co_firstlineno + 1}"
    assert calls_by_site(run) == {(line, "forward"): 1, (line, "backward"): 2}


@pytest.mark.parametrize("reentrant", [False, True])
def test_a_checkpoint_runs_forward_twice(reentrant):
    checkpoint = pytest.importorskip("torch.utils.checkpoint").checkpoint
    model = nn.Sequential(nn.Linear(4, 4), nn.Tanh())
    with emulate() as run:
        checkpoint(model, random(2, 4), use_reentrant=reentrant).sum().backward()
    assert calls_by_site(run) == {("Sequential.0", "forward"): 2, ("Sequential.0", "backward"): 2}


def test_two_models_of_one_class_are_told_apart():
    models = nn.Linear(4, 4), nn.Linear(4, 4)
    with emulate() as run:
        models[1](models[0](models[0](torch.ones(2, 4))))
    assert calls_by_site(run) == {("Linear", "forward"): 2, ("Linear#2", "forward"): 1}


@pytest.mark.parametrize("scale_exponent", [0, 12, 20])
def test_magnitudes_agree_with_advise(rng, scale_exponent):
    a = with_special_values(rng, scattered(rng, (400, 700), -149, 40), 9)[:, ::2]
    b = scattered(rng, (350, 3), -2, 3, zeros=0)
    with emulate(scale_exponent=scale_exponent, range_policy="ignore") as run:
        torch.from_numpy(a) @ torch.from_numpy(b)
    (row,) = run.report().rows
    of_a, of_b = (analysis.advise(x, scale_exponent=scale_exponent) for x in (a, b))
    assert (row.a_exponents, row.b_exponents) == (of_a.exponents, of_b.exponents)
    assert row.share_outside == pytest.approx(max(of_a.share_outside, of_b.share_outside), 1e-12)
    assert (row.shapes, run.report().a_window) == (((400, 350, 3),), of_a.window)


@pytest.mark.parametrize(
    ("options", "value", "windows", "share"),
    [
        ({"scheme": "bf16x3"}, 1e-9, "-118 to 127", 0),
        ({"scheme": "tf32x1"}, 1e9, "-126 to 127", 0),
        ({"scheme": "fp16x1"}, 4e4, "-14 to 15", 0),
        ({"scheme": "fp16x1"}, 65530, "-14 to 15", 1),
        ({"scheme": "fp16x3-rz"}, 2e4, "-14 to 13", 1),
        ({"scheme": "fp16x2", "scale_exponent": 0}, 1e-3, "-3 to 15 in A, and -14 to 15 in B", 0),
    ],
)
def test_the_window_is_the_schemes(options, value, windows, share):
    with emulate(range_policy="ignore", **options) as run:
        torch.ones(2, 2) @ torch.full((2, 2), float(value))
    (row,) = run.report().rows
    assert f"The window holds exponents {windows}." in str(run.report()).replace("\n", " ")
    assert row.share_outside == share


def test_measured_errors_are_those_of_the_products():
    a, b = torch.randn(20, 300).numpy(), torch.randn(300, 10).numpy()
    with emulate(measure=True) as run:
        for factor in (1, np.nan):
            torch.from_numpy(a * factor) @ torch.from_numpy(b)
    (row,) = run.report().rows
    exact = a.astype(float) @ b
    assert row.error == pytest.approx(analysis.relative_error(sgemmcube.gemm(a, b), exact))
    assert row.sgemm_error == pytest.approx(analysis.relative_error(a @ b, exact))


@pytest.mark.parametrize("policy", ["check", "ignore"])
def test_the_worst_come_first_with_the_cure(policy):
    rows = tiny_gradients(range_policy=policy).rows
    assert [row.direction for row in rows] == 3 * ["backward"] + 3 * ["forward"]
    for row in rows[:3]:
        assert row.cure == RESCALE
        assert row.range_warnings == (row.calls if policy == "check" else 0)
        assert row.error > 100 * row.sgemm_error
    assert [row.cure for row in rows[3:]] == [None] * 3


def test_by_default_the_products_are_accurate_and_the_verdict_says_which_were_rescaled():
    report = tiny_gradients()
    assert [row.rescaled for row in report.rows] == [row.calls for row in report.rows[:3]] + [0] * 3
    assert {row.direction for row in report.rows[:3]} == {"backward"}
    assert report.verdict.startswith("Accurate in all 3 layers")
    assert "The method as published needed rescaling" in report.verdict
    assert report.accurate is tiny_gradients(measure=True).accurate is True


@pytest.mark.parametrize(
    "operator",
    [
        lambda a, b, c: torch.addmm(c, a, b, alpha=-1),
        lambda a, b, c: torch.addmv(c[:, 0], a, b[:, 0]),
        lambda a, b, c: torch.baddbmm(c, a[None], b[None], beta=2),
        lambda a, b, c: torch.addbmm(c, a[None], b[None]),
        lambda a, b, c: torch.addr(c, a[:, 0], b[0]),
        lambda a, b, c: nn.functional.linear(a, b.T, c[0]),
        lambda a, b, c: nn.functional.conv1d(a.T[None], b.T[:, :16, None], c[0], groups=2),
    ],
)
def test_the_error_is_that_of_the_operators_whole_result(operator):
    a, b, c = 1e-9 * torch.randn(40, 32), torch.randn(32, 24), 1 + torch.rand(40, 24)
    for addend, accurate in (c, True), (1e-9 * c, False):
        with emulate(range_policy="ignore") as run:
            operator(a, b, addend)
        assert run.report().accurate is accurate


@pytest.mark.parametrize(
    "function",
    [
        lambda x: x[0] @ x[1].T,
        lambda x: x @ x.mT,
        lambda x: x[0] @ x[0, 0],
        lambda x: torch.addmm(x[0, 0], x[0], x[1].T @ x[1]),
        lambda x: torch.baddbmm(x[..., :6], x, x.mT),
        lambda x: torch.addmv(x[0, :, 0], x[0], x[0, 0]),
        lambda x: torch.addr(x[0], x[0, :, 0], x[0, 0]),
        lambda x: nn.functional.conv1d(x, x[:, :3, :3], x[:, 0, 0], groups=2),
        lambda x: nn.functional.conv_transpose1d(x, x.transpose(0, 1), stride=2),
        lambda x: nn.functional.scaled_dot_product_attention(x[None], x[None], x[None]),
    ],
)
@pytest.mark.parametrize("backward", [False, True])
def test_native_work_is_counted_as_emulated_work_is(function, backward):
    def report(dtype):
        x = torch.randn(4, 6, 8, dtype=dtype, requires_grad=True)
        with emulate_quietly() as run:
            y = function(x)
            if backward:
                y.sum().backward()
        return run.report()

    native, emulated = report(torch.float64).native, report(torch.float32).rows
    assert sum(row.flops for row in native) == sum(row.flops for row in emulated)


def test_coverage_is_by_work_and_not_by_calls():
    small, large = torch.eye(2), torch.randn(200, 200)
    with emulate_quietly() as mostly_native:
        for _ in range(50):
            small @ small
        torch.linalg.inv(large)
    with emulate_quietly() as mostly_emulated:
        for _ in range(50):
            small.double() @ small.double()
        large @ large
    assert mostly_native.report().verdict.startswith("Little was emulated: >99.9% of the work")
    assert (mostly_native.report().accurate, mostly_emulated.report().accurate) == (None, True)
    assert mostly_emulated.report().verdict.endswith(
        "Emulated 16 MFLOP, which would cost 48 MFLOP in FP16; "
        "800 FLOP ran natively (dtype float64)."
    )


def test_the_cure_works():
    for row in tiny_gradients(range_policy="rescale", measure=True).rows:
        assert (row.cure, row.range_warnings) == (None, 0)
        assert row.error < 3e-7


@pytest.mark.parametrize("options", [{"scheme": "bf16x6"}, {"method": np.matmul}], ids=str)
def test_no_cure_is_offered_where_it_would_not_help(options):
    assert {row.cure for row in tiny_gradients(measure=True, **options).rows} == {None}


@pytest.mark.parametrize("action", ["error", "ignore", "default"])
def test_range_warnings_are_gathered_whatever_the_filters(action):
    tiny = torch.full((2, 2), 1e-9)
    with warnings.catch_warnings(record=True) as caught, emulate() as run:
        warnings.simplefilter(action, RuntimeWarning)
        for _ in range(3):
            tiny @ tiny
    assert (caught, run.report().rows[0].range_warnings) == ([], 3)


def test_other_warnings_are_shown_as_often_as_without():
    def method(a, b):
        warnings.warn("the method's", stacklevel=1)
        return a @ b

    with warnings.catch_warnings(record=True) as caught, emulate(method=method):
        x = torch.eye(2)
        warnings.simplefilter("default")
        for _ in range(3):
            warnings.warn("the model's", stacklevel=1)
            x @ x
    assert [str(warning.message) for warning in caught] == ["the model's", "the method's"]


def test_a_range_error_names_the_layer():
    model = Net()
    with emulate(range_policy="check") as run:
        with pytest.raises(RangeError, match=r"^Net\.blocks\.0, forward: "):
            model(torch.full((8, 64), 1e6))
        with pytest.raises(RangeError, match=r"^Net, backward: "):
            (1e6 * model(torch.randn(8, 64))).sum().backward()
    assert [(row.range_errors, row.cure) for row in run.report().rows[:2]] == [(1, RESCALE)] * 2


def test_the_table_and_the_json_hold_the_rows():
    name = "é\x1b[2J"
    model = nn.Sequential(OrderedDict({name: nn.Linear(3, 2)}))
    with emulate(measure=True, range_policy="ignore") as run:
        model(torch.full((4, 3), 1e6))
    report = run.report()
    assert "\x1b" not in str(report)
    assert "\x1b" not in report.full_table()
    cells = report.full_table().splitlines()[-1].split()
    assert cells[1:9] == ["forward", "1", "48", "FLOP", "4x3x2", "19", "to", "19"]
    document = json.loads(report.to_json(), parse_constant=pytest.fail)
    (row,) = document["rows"]
    assert (document["format"], document["a_window"], document["native"]) == (1, [-14, 14], [])
    assert (row["layer"], row["flops"], row["error"]) == (f"Sequential.{name}", 48, "inf")


def test_a_model_in_bfloat16_is_told_to_call_float():
    with pytest.warns(RuntimeWarning, match=r"call \.float\(\)"), emulate() as run:
        Net().bfloat16()(torch.ones(2, 64, dtype=torch.bfloat16))
    first, second = str(run.report()).splitlines()[:2]
    assert first == "Nothing was emulated: 3 calls ran natively (dtype bfloat16)."
    assert "call .float() on the model" in second


def test_an_empty_block_says_what_to_do():
    with emulate() as run:
        torch.ones(3).exp()
    assert str(run.report()).startswith("Nothing was emulated. No matrix product")
    assert "Run the model there" in run.report().verdict


def test_a_report_survives_pickling():
    report = tiny_gradients(measure=True)
    again = pickle.loads(pickle.dumps(report))
    assert (again, str(again)) == (report, str(report))


def bytes_held_by(root):
    sizes, waiting = {}, [root]
    while waiting:
        if id(x := waiting.pop()) not in sizes and not callable(x):  # not into classes and code
            sizes[id(x)] = sys.getsizeof(x)
            waiting += gc.get_referents(x)
    return sum(sizes.values())


def test_memory_does_not_grow_with_the_steps():
    run, held = emulate(measure=True), []
    for sizes in (range(1, 10), range(10, 110)):
        with run:
            for size in sizes:
                x = random(size, 4)
                nn.Linear(4, 4)(x).sum().backward()
        held.append(bytes_held_by(run))
    assert held[1] - held[0] < 100 * 8  # less than a pointer a step
    assert len(run.report().rows) == 2
    last = weakref.ref(x)
    del x
    assert last() is None
