"""Entering and leaving the block, and what runs natively inside it."""

import subprocess
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import pytest
from support import output_of
from torch_support import emulate, functional, nn, random, torch

from sgemmcube import RangeError

THIRDS = torch.full((4, 4), 1 / 3)


def in_fp16():
    """Whether this thread's products are rounded as under scheme="fp16x1"."""
    return abs(float((THIRDS @ THIRDS)[0, 0]) - 4 / 9) > 1e-5


def state():
    return (
        torch.backends.mkldnn.enabled,
        torch.backends.mha.get_fastpath_enabled(),
        torch._C._len_torch_dispatch_stack(),
        torch._C._len_torch_function_stack(),
        torch.utils._python_dispatch.is_in_torch_dispatch_mode(),
        threading.Thread.start,
        subprocess.Popen.__init__,
        torch.compile,
        torch.Tensor.__new__,
        nn.MultiheadAttention.__call__,
        warnings.showwarning,
        list(warnings.filters),
        in_fp16(),
    )


def state_after_first_use():
    with emulate():  # PyTorch imports more of itself, with warning filters, on first use
        in_fp16()
    return state()


def test_leaving_restores_everything():
    before = state_after_first_use()
    with emulate(scheme="fp16x1"):
        assert in_fp16()
    assert state() == before
    with pytest.raises(RangeError), emulate(scheme="fp16x1"):
        THIRDS @ (THIRDS * 1e9)
    assert state() == before


def test_the_innermost_block_decides():
    with emulate(scheme="fp16x1") as outer:
        with emulate() as inner:
            assert not in_fp16()
        assert in_fp16()
    assert [row.calls for run in (outer, inner) for row in run.report().rows] == [1, 1]


def test_blocks_may_end_in_the_order_in_which_they_began():
    def block(**options):
        with emulate(**options):
            yield

    before, first, second = state_after_first_use(), block(), block(scheme="fp16x1")
    next(first), next(second)
    first.close()
    assert in_fp16()
    second.close()
    assert state() == before


def test_a_run_can_be_entered_again():
    run = emulate()
    for _ in range(3):
        with run:
            in_fp16()
        in_fp16()
    assert [row.calls for row in run.report().rows] == [3]


def test_threads_started_inside_are_emulated_until_it_ends():
    before = state_after_first_use()
    with ThreadPoolExecutor(1) as earlier, ThreadPoolExecutor(3) as pool:
        earlier.submit(int).result()
        with emulate(scheme="fp16x1") as run:
            assert all(pool.map(lambda _: in_fp16(), range(30)))
            assert not earlier.submit(in_fp16).result()
        with pytest.warns(RuntimeWarning, match="outlived"):
            assert not pool.submit(in_fp16).result()
    assert [row.calls for row in run.report().rows] == [30]
    assert state() == before


@pytest.mark.parametrize(
    ("options", "error", "cause"),
    [
        ({"scheme": "fp17"}, ValueError, "fp17"),
        ({"shceme": "fp16x1"}, TypeError, "shceme"),
        ({"alpha": 2}, TypeError, "alpha"),
        ({"method": "xla"}, TypeError, "function of two matrices"),
        ({"method": max, "mode": "termwise"}, TypeError, "mode cannot go with method"),
    ],
)
def test_bad_options_are_refused_at_once(options, error, cause):
    with pytest.raises(error, match=cause):
        emulate(**options)


@torch.library.custom_op("sgemmcube_tests::square", mutates_args=())
def square(x: torch.Tensor) -> torch.Tensor:
    return x @ x


NATIVE = {
    "dtype float64": lambda x: x.double() @ x.double(),
    "dtype bfloat16": torch.autocast("cpu")(lambda x: x @ x),
    "dtype int64": lambda x: x.long() @ x.long(),
    "dtype complex64": lambda x: x.cfloat() @ x.cfloat(),
    "dtype float16": lambda x: functional.conv1d(x[None].half(), x[..., None].half()),
    "device meta": lambda x: (x.to("meta") @ x.to("meta")).new_ones(1, device="cpu"),
    "layout sparse_coo": lambda x: x.to_sparse() @ x,
    "a nested tensor": lambda x: functional.linear(torch.nested.nested_tensor([x, x[:2]]), x)[1],
    "a factorisation or solver": torch.linalg.inv,
    "an unknown operator": square,
}


@pytest.mark.filterwarnings("ignore:.*nested tensors")
@pytest.mark.parametrize("context", [torch.enable_grad, torch.inference_mode])
@pytest.mark.parametrize("reason", NATIVE)
def test_what_runs_natively_is_counted_and_named(reason, context):
    x = torch.randn(4, 4)
    with pytest.warns(RuntimeWarning) as caught, context(), emulate() as run:
        results = [NATIVE[reason](x) for _ in range(2)]
    torch.testing.assert_close(results[0], NATIVE[reason](x))
    report = run.report()
    (row,) = report.native
    assert (report.rows, row.reason, row.calls) == ((), reason, 2)
    (warning,) = (x for x in caught if x.category is RuntimeWarning)
    assert f"{row.operator} ({reason})" in str(warning.message)
    assert warning.filename == __file__
    assert reason in str(report)


@pytest.mark.parametrize(
    "name",
    [
        "cholesky",
        "det",
        "eig",
        "eigvalsh",
        "lu_factor",
        "matrix_exp",
        "pinv",
        "qr",
        "slogdet",
        "svd",
    ],
)
def test_linear_algebra_is_never_silent(name):
    with pytest.warns(RuntimeWarning, match="natively"), emulate():
        getattr(torch.linalg, name)(torch.eye(3))


@pytest.mark.parametrize("name", ["polar", "matrix_sqrth", "of_a_later_release"])
def test_a_new_operator_of_linalg_gets_a_row(name):
    with torch.library._scoped_library("aten", "FRAGMENT") as library:
        if not hasattr(torch.linalg, name):
            library.define(f"linalg_{name}(Tensor A) -> Tensor")
            library.impl(f"linalg_{name}", lambda x: x @ x, "CPU")
        with pytest.warns(RuntimeWarning, match="natively"), emulate() as run:
            getattr(torch.ops.aten, f"linalg_{name}")(torch.eye(3))
    assert [row.operator for row in run.report().native] == [f"aten::linalg_{name}"]


def test_what_linalg_computes_without_products_gets_no_row():
    x = torch.randn(3, 3)
    with emulate() as run:
        for function in (torch.linalg.norm, torch.linalg.matrix_norm, torch.linalg.diagonal):
            function(torch.linalg.cross(x, x.mH))
        torch.polar(x.abs(), x)
    assert run.report().native == ()


def test_a_fused_layer_that_the_user_insists_on_is_named():
    with pytest.warns(RuntimeWarning, match="_transformer_encoder_layer_fwd"), emulate():  # noqa: PT031
        layer = nn.TransformerEncoderLayer(8, 2, batch_first=True).eval()
        with torch.no_grad(), torch._C.DisableTorchFunction():
            layer(torch.ones(1, 3, 8))


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_trace_records_the_native_operators():
    layer, x = nn.Conv1d(2, 2, 2), torch.randn(1, 2, 5)
    with pytest.warns(RuntimeWarning, match=r"conv1d \(torch.jit.trace"), emulate():
        traced = torch.jit.trace(layer, x, check_trace=False)
    assert torch.equal(traced(2 * x), layer(2 * x))


def test_compiled_code_runs_eagerly_inside_and_compiled_after():
    graphs = []

    @torch.compile(fullgraph=True, backend=lambda graph, _: graphs.append(graph) or graph)
    def product(x):
        return x @ x

    with emulate() as run:
        product(THIRDS)
    assert (len(graphs), run.report().rows[0].calls) == (0, 1)
    product(THIRDS)
    assert len(graphs) == 1


@pytest.mark.parametrize("context", [torch.enable_grad, torch.inference_mode])
def test_other_operators_are_left_alone(context):
    x = random(2, 3, 4, 4)

    def compute():
        y = functional.interpolate(functional.silu(x), scale_factor=2, mode="bilinear")
        y = functional.layer_norm(y.cummax(1)[0].lgamma(), [8]).chunk(2)[1].to(torch.float64)
        return y.softmax(-1).reshape(-1).multiply(3)

    with context():
        with emulate() as run:
            result = compute()
        assert torch.equal(result, compute())
    assert run.report().rows == run.report().native == ()


def test_pytorch_is_loaded_only_on_request():
    code = """
        import sys
        print("torch" in sys.modules)
        sys.modules["torch"] = None
        try:
            sgemmcube.torch
        except ModuleNotFoundError as error:
            print(error)
    """
    loaded, message = output_of(code).splitlines()
    assert loaded == "False"
    assert 'pip install ".[torch]"' in message


def test_two_threads_in_one_run_each_close_their_own_block():
    run, x = emulate(), torch.ones(2, 2)
    may_enter, has_entered, first_has_left = (threading.Event() for _ in range(3))

    def second():
        may_enter.wait()
        with run:
            has_entered.set()
            first_has_left.wait()
            x @ x

    thread = threading.Thread(target=second)
    thread.start()
    with run:
        may_enter.set()
        has_entered.wait()
    x @ x
    first_has_left.set()
    thread.join()
    assert not torch._C._len_torch_dispatch_stack()
    assert [row.calls for row in run.report().rows] == [1]
