"""Programs that a dispatch mode can get wrong: inside the block they mean what they do outside."""

import copy
import dataclasses
import pickle
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext

import pytest
from torch_support import (
    CLOSE,
    assert_identical,
    calls,
    distance,
    emulate,
    emulate_quietly,
    functional,
    nn,
    random,
    results_of,
    torch,
)

import sgemmcube

make_fx = pytest.importorskip("torch.fx.experimental.proxy_tensor").make_fx
FlopCounterMode = pytest.importorskip("torch.utils.flop_counter").FlopCounterMode
checkpoint = pytest.importorskip("torch.utils.checkpoint").checkpoint

X = torch.tensor([[1.0, 2]])
W = torch.tensor([[2.0, 1], [0, 3]])
each_grad_mode = pytest.mark.parametrize(
    "context", [torch.enable_grad, torch.no_grad, torch.inference_mode]
)


@pytest.mark.filterwarnings("ignore:Attempted to insert a get_attr")
def test_linearize():
    with emulate_quietly():
        value, derivative = torch.func.linearize(lambda x: x @ W, X)
        slope = derivative(torch.tensor([[5.0, 7]]))
    assert (value.tolist(), slope.tolist()) == ([[2, 7]], [[10, 26]])


TRACED = {
    "matmul": (torch.matmul, (3, 8), (8, 4)),
    "bilinear": (functional.bilinear, (3, 4), (3, 5), (2, 4, 5)),
    "convolution": (functional.conv1d, (2, 3, 8), (4, 3, 2)),
    "attention": (functional.scaled_dot_product_attention, *[(1, 2, 5, 8)] * 3),
}


@pytest.mark.parametrize("options", [{}, {"pre_dispatch": True}, {"tracing_mode": "fake"}], ids=str)
@pytest.mark.parametrize("name", TRACED)
def test_make_fx_records_the_operators_of_the_program(name, options):
    function, *shapes = TRACED[name]
    examples, operands = ([torch.randn(shape) for shape in shapes] for _ in range(2))
    trace = make_fx(lambda *x: function(*x), **options)
    with emulate_quietly() as run:
        graph = trace(*examples)
    assert run.report().rows or run.report().native
    assert graph.code == make_fx(lambda *x: function(*x), **options)(*examples).code
    with emulate(scheme="fp16x1"):
        assert_identical(graph(*operands), function(*operands))


@pytest.mark.parametrize("strict", [False, True])
def test_export(strict):
    layer, x = nn.TransformerEncoderLayer(4, 2, 4).eval(), torch.randn(3, 2, 4)
    with emulate_quietly():
        exported = torch.export.export(layer, (x,), strict=strict).module()
    assert_identical(exported(2 * x), layer(2 * x))


@pytest.mark.parametrize("counter_first", [True, False])
def test_another_mode_sees_the_products(counter_first):
    counter, run = FlopCounterMode(display=False), emulate()
    outer, inner = (counter, run) if counter_first else (run, counter)
    with outer, inner:
        X @ W
    assert (counter.get_total_flops(), calls(run)) == (8, 1)


def test_a_default_device_may_be_set_inside_and_unset_outside():
    with emulate():
        torch.set_default_device("meta")
    try:
        assert torch.ones(1).is_meta
    finally:
        torch.set_default_device(None)
    assert torch._C._len_torch_function_stack() == 0


@each_grad_mode
def test_conjugation_and_negation_are_kept(context):
    z, v = torch.tensor([1 + 2j, 3 - 1j]), torch.tensor([1.0, 2, 4, 8])
    with context(), emulate_quietly():
        norm = torch.linalg.vecdot(z, z)
        restored = torch.fft.hfft(torch.fft.ihfft(v))
        inverse = torch.linalg.pinv(torch.tensor([[1, 1j], [0, 1]]))
        negated = z.conj().imag @ W
    assert norm == 15
    torch.testing.assert_close(restored, v)
    torch.testing.assert_close(inverse, torch.tensor([[1, -1j], [0, 1]]))
    assert negated.tolist() == [-4, 1]


@pytest.mark.parametrize("context", [torch.enable_grad, torch.no_grad])
def test_forward_mode_derivatives(context):
    v = X[0]
    with context(), emulate() as run:
        jacobian = torch.func.jacfwd(lambda v: W @ v)(v)
        hessian = torch.func.hessian(lambda v: v @ W @ v)(v)
        _, slope = torch.func.jvp(lambda v: v @ W[0], (v,), (v,))
    assert (jacobian.tolist(), hessian.tolist(), slope) == (W.tolist(), [[4, 1], [1, 6]], 4)
    assert calls(run)


@torch.library.custom_op("sgemmcube_tests::cube", mutates_args=())
def cube(x: torch.Tensor) -> torch.Tensor:
    return x @ x @ x


UNDER_AUTOCAST = {
    "einsum": lambda x: torch.einsum("ij,jk", x, x),
    "einsum of two dtypes": lambda x: torch.einsum("ij,jk", x, x.bfloat16()),
    "tensordot": lambda x: torch.tensordot(x, x, 1),
    "bilinear": lambda x: functional.bilinear(x, x, x[None]),
    "affine_grid": lambda x: functional.affine_grid(x[None, :2, :3], (1, 1, 4, 4), False),
    "matrix_power": lambda x: x.matrix_power(3),
    "pinv": torch.linalg.pinv,
    "pinverse": torch.pinverse,
    "a custom operator": cube,
}


@each_grad_mode
@pytest.mark.parametrize("name", UNDER_AUTOCAST)
def test_autocast_narrows_what_it_does_natively(name, context):
    x = torch.randn(5, 5)
    with context(), torch.autocast("cpu"):
        native = UNDER_AUTOCAST[name](x)
        with emulate_quietly():
            assert_identical(UNDER_AUTOCAST[name](x), native)


@each_grad_mode
def test_what_autocast_keeps_in_float32_is_emulated(context):
    x, y = torch.randn(30, 4), torch.randn(40, 4)
    with context(), emulate() as run:
        plain = torch.cdist(x, y)
        with torch.autocast("cpu"):
            assert_identical(torch.cdist(x, y), plain)
    assert calls(run) == 2


def test_inference_mode_still_tracks_the_views_of_ordinary_tensors():
    x = torch.ones(2, 3)
    with torch.inference_mode(), emulate():
        view = x.flatten()
        view.multiply_(2)
    assert (view._base is x, x._version) == (True, 1)


@dataclasses.dataclass
class Unhashable(nn.Module):
    inner: dataclasses.InitVar[nn.Module]

    def __post_init__(self, inner):
        super().__init__()
        self.layer = inner

    def forward(self, x):
        return self.layer(x)


class AllEqual(nn.Linear):
    def __eq__(self, other):
        return True

    def __hash__(self):
        return 0


def test_modules_are_told_apart_by_identity():
    model = Unhashable(nn.Sequential(Unhashable(AllEqual(2, 2)), AllEqual(2, 2)))
    with emulate() as run:
        model(X)
    layers = {row.layer for row in run.report().rows}
    assert layers == {"Unhashable.layer.0.layer", "Unhashable.layer.1"}


def test_a_transformer_layer_need_not_be_hashable():
    class Layer(nn.TransformerEncoderLayer):
        __hash__ = None

    with torch.no_grad(), emulate() as run:
        Layer(8, 2).eval()(torch.randn(3, 1, 8))
    assert calls(run) == 6


class Tagged(torch.Tensor):
    pass


class Scaled(torch.Tensor):
    def __new__(cls, data, scale):
        return super().__new__(cls, data * scale)


@each_grad_mode
def test_tensor_subclasses_can_be_made(context):
    with context(), emulate() as run:
        made = [Tagged([[1.0, 2]]), Tagged(X), X.as_subclass(Tagged), Scaled(X / 2, scale=2)]
        products = [x @ W for x in made]
        assert (type(Tagged(2, 3)), Tagged(2, 3).shape) == (Tagged, (2, 3))
    assert [type(x) for x in products] == [Tagged, Tagged, Tagged, Scaled]
    assert [x.tolist() for x in products] == [[[2, 7]]] * 4
    assert calls(run) == 4
    assert type(Tagged([1.0])) is Tagged


def test_a_subclass_sees_only_the_calls_of_the_program():
    seen = []

    class Watching(torch.Tensor):
        @classmethod
        def __torch_function__(cls, func, types, args=(), kwargs=None):
            seen.append(func.__name__)
            return super().__torch_function__(func, types, args, kwargs)

    stack = torch.ones(3, 2, 2).as_subclass(Watching)
    with emulate():
        torch.matmul(X, stack)
    assert seen == ["matmul"]


def test_what_pytorch_cannot_do_under_a_mode_is_an_error():
    with pytest.raises(RuntimeError, match="already associated") as caught, emulate(), emulate():
        torch._C.TensorBase.__new__(Tagged, X)
    (note,) = caught.value.__notes__
    assert "cannot do this under a dispatch mode" in note


def test_attention_with_a_causal_bias():
    from torch.nn.attention.bias import causal_lower_right

    query, key = torch.randn(1, 1, 2, 8), torch.randn(1, 1, 3, 8)
    attend = functional.scaled_dot_product_attention
    with emulate() as run:
        output = attend(query, key, key, causal_lower_right(2, 3))
    assert distance(output, attend(query, key, key, torch.ones(2, 3).tril(1).bool())) < CLOSE
    assert calls(run) == 2


@pytest.mark.parametrize("checkpointed", [False, True])
def test_cond_gives_gradients_also_to_what_its_branches_capture(checkpointed):
    x, w = X.clone().requires_grad_(), W.clone().requires_grad_()

    def choose(x):
        return torch.cond(x.sum() > 0, lambda x: x @ w, lambda x: x * 2, (x,))

    with pytest.warns(RuntimeWarning, match="higher_order::cond"), emulate():  # noqa: PT031
        y = checkpoint(choose, x, use_reentrant=True) if checkpointed else choose(x)
        y.sum().backward()
    assert (y.tolist(), x.grad.tolist(), w.grad.tolist()) == ([[2, 7]], [[3, 3]], [[1, 1], [2, 2]])


def test_other_higher_order_operators():
    from torch.nn.attention.flex_attention import flex_attention

    query = torch.randn(1, 1, 4, 16)

    def compute():
        _, power = torch.while_loop(
            lambda i, _: i < 2, lambda i, x: (i + 1, x @ W), (torch.tensor(0), X)
        )
        return power, flex_attention(query, query, query)

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "flex_attention called without")
        with emulate_quietly() as run:
            results = compute()
        assert_identical(results, compute())
    operators = {row.operator for row in run.report().native}
    assert operators == {"higher_order::while_loop", "higher_order::flex_attention"}


def test_an_autograd_function_under_vmap_is_emulated():
    class Product(torch.autograd.Function):
        generate_vmap_rule = True
        forward = staticmethod(lambda x: x @ W)
        setup_context = staticmethod(lambda *_: None)

    with emulate() as run:
        assert torch.vmap(Product.apply)(X).tolist() == [[2, 7]]
    assert calls(run) == 1


def encoder():
    return nn.TransformerEncoder(nn.TransformerEncoderLayer(32, 4, 64, 0.0, batch_first=True), 2)


NARROW_MODELS = {
    "mlp": (lambda: nn.Sequential(nn.Linear(32, 99), nn.GELU(), nn.Linear(99, 8)), (40, 32)),
    "convolutional": (lambda: nn.Conv2d(8, 8, 3), (4, 8, 12, 12)),
    "transformer": (encoder, (3, 10, 32)),
    "lstm": (lambda: nn.LSTM(32, 16), (5, 3, 32)),
}


@each_grad_mode
@pytest.mark.parametrize("dtype", [torch.bfloat16, torch.float64], ids=str)
@pytest.mark.parametrize("name", NARROW_MODELS)
def test_a_model_of_another_dtype_keeps_its_native_bits(name, dtype, context):
    build, shape = NARROW_MODELS[name]
    model = build().to(dtype).train(context is torch.enable_grad)
    x = torch.randn(shape, dtype=dtype)

    def step():
        return results_of(lambda: model(x)[0], list(model.parameters()))

    with context():
        native = step()
        with emulate_quietly() as run:
            assert_identical(step(), native)
    assert run.report().native
    assert not run.report().rows


@pytest.mark.filterwarnings("ignore:.*nested tensors")
@pytest.mark.parametrize("nested", [False, True])
def test_a_layer_keeps_its_fast_path_under_autocast_and_for_nested_input(nested):
    model, x = encoder().eval(), torch.randn(3, 10, 32)

    def compute():
        with torch.no_grad(), torch.autocast("cpu", enabled=not nested):
            if nested:
                return (
                    model.layers[0]
                    .self_attn(*[torch.nested.nested_tensor([x[0], x[1, :4]])] * 3)[0]
                    .unbind()
                )
            return model(x)

    with emulate_quietly() as run:
        results = compute()
    assert_identical(results, compute())
    assert run.report().native


class Doubling(nn.TransformerEncoderLayer):
    def forward(self, src, **masks):
        return 2 * super().forward(src, **masks)


def padded_after(*lengths):
    return torch.arange(10) >= torch.tensor(lengths)[:, None]


@pytest.mark.filterwarnings("ignore:.*nested tensors")
@each_grad_mode
@pytest.mark.parametrize(
    ("options", "padding"),
    [
        ({}, padded_after(10, 4, 7)),
        ({}, padded_after(6, 0, 3)),
        ({}, padded_after(10, 4, 7).flip(1)),
        ({"norm": nn.LayerNorm(32)}, padded_after(10, 4, 7)),
        ({"enable_nested_tensor": False}, padded_after(10, 4, 7)),
        ({"encoder_layer": Doubling(32, 4, 64, batch_first=True)}, padded_after(10, 4, 7)),
    ],
    ids=["right", "short and empty", "left", "a norm", "not nested", "a subclass"],
)
def test_padded_positions_get_what_pytorch_gives_them(options, padding, context):
    layer = nn.TransformerEncoderLayer(32, 4, 64, batch_first=True)
    model = nn.TransformerEncoder(**{"encoder_layer": layer, "num_layers": 2} | options).eval()
    x = torch.randn(3, 10, 32)
    with context():
        native = model(x, src_key_padding_mask=padding)
        with emulate() as run:
            emulated = model(x, src_key_padding_mask=padding)
    assert torch.equal(emulated == 0, native == 0)
    assert 0 < distance(emulated, native) < CLOSE
    assert (calls(run), run.report().native) == (12, ())


@pytest.mark.filterwarnings("ignore:.*nested tensors")
def test_nan_in_the_padding_stays_out_of_a_whole_transformer():
    model = nn.Transformer(32, 4, 2, 1, 64, batch_first=True).eval()
    padding, target = padded_after(10, 4, 7), torch.randn(3, 5, 32)
    source = torch.randn(3, 10, 32).masked_fill(padding[..., None], torch.nan)
    with torch.no_grad():
        native = model(source, target, src_key_padding_mask=padding)
        with emulate():
            assert distance(model(source, target, src_key_padding_mask=padding), native) < CLOSE


class OtherAttention(nn.TransformerEncoderLayer):
    def _sa_block(self, x, *_, **__):
        return x


FUSED_CASES = {
    "no mask": {},
    "a float mask": {"src_mask": 0.5 * torch.ones(10, 10).triu(1)},
    "a mask for each head": {"src_mask": torch.arange(1200).view(12, 10, 10) % 7 == 0},
    "float padding": {"src_key_padding_mask": -1.0 * padded_after(10, 4, 7)},
    "a false hint": {"src_mask": torch.ones(10, 10).tril(-1) > 0, "is_causal": True},
    "a row wholly masked": {"src_mask": torch.ones(10, 10).triu() > 0},
    "a sample wholly masked": {"src_key_padding_mask": padded_after(10, 0, 7)},
    "both masks": {"src_mask": torch.eye(10) > 0, "src_key_padding_mask": padded_after(10, 1, 7)},
}


@pytest.mark.parametrize("masks", FUSED_CASES.values(), ids=FUSED_CASES)
@pytest.mark.parametrize(
    ("kind", "options"),
    [(nn.TransformerEncoderLayer, {"activation": "gelu"}), (OtherAttention, {"norm_first": True})],
)
def test_an_evaluating_layer_computes_what_the_fused_path_does(kind, options, masks):
    layer, x = kind(32, 4, 64, batch_first=True, **options).eval(), torch.randn(3, 10, 32)
    layer.dropout.train()  # which that path ignores

    def compute():
        named = {"attn_mask": "src_mask", "key_padding_mask": "src_key_padding_mask"}
        given = {name: masks[key] for name, key in named.items() if key in masks}
        return layer(layer(x, **masks), **masks), *layer.self_attn(x, x, x, **given)

    with torch.no_grad():
        native = compute()
        with emulate() as run:
            emulated = compute()
    torch.testing.assert_close(emulated, native, equal_nan=True, check_stride=True)
    assert (calls(run), run.report().native) == (16, ())
    assert {"linear1", "self_attn"} < {row.layer.split(".")[-1] for row in run.report().rows}


def test_a_padding_mask_for_another_batch_is_refused_as_it_is_natively():
    layer, x = encoder().layers[0].eval(), torch.randn(3, 10, 32)
    with torch.no_grad(), emulate(), pytest.raises(RuntimeError, match="mask"):
        layer(x, src_key_padding_mask=padded_after(4))


def test_a_matrix_times_a_stack_has_gemms_bits_in_a_subclass_of_the_encoder():
    a, b = torch.randn(8, 10, requires_grad=True), torch.randn(3, 10, 32)

    class Mixing(nn.TransformerEncoder):
        def forward(self, x):
            return a @ x

    model = Mixing(nn.TransformerEncoderLayer(32, 4, 64, batch_first=True), 1).eval()
    with emulate(mode="elementwise"):
        product = model(b).detach().numpy()
    assert (product == sgemmcube.gemm(a.detach(), b, mode="elementwise")).all()


@pytest.mark.parametrize("keys", [3, 40])
@pytest.mark.parametrize("value", [torch.nan, torch.inf, -torch.inf])
@pytest.mark.parametrize("place", ["query", "key", "every key", "mask"])
def test_attention_on_scores_that_are_not_finite(place, value, keys):
    query, key, mask = torch.rand(2, 1, 4, 8), torch.rand(2, 1, keys, 8), torch.zeros(4, keys)
    values = torch.rand_like(key)
    parts = {"query": query[0, 0, 1], "key": key[0, 0, 1], "every key": key[0], "mask": mask[1]}
    parts[place][..., 0] = value
    native = functional.scaled_dot_product_attention(query, key, values, mask)
    with emulate():
        emulated = functional.scaled_dot_product_attention(query, key, values, mask)
    torch.testing.assert_close(emulated, native, equal_nan=True)


def test_a_thread_outside_the_block_keeps_its_native_bits():
    x, lstm, transformer = torch.randn(5, 3, 32), nn.LSTM(32, 16), encoder().eval()

    def compute():
        with torch.no_grad():
            fused = transformer(x)
        return functional.gelu(x), fused, results_of(lambda: lstm(x)[0], list(lstm.parameters()))

    with ThreadPoolExecutor(1) as earlier:
        native = earlier.submit(compute).result()
        with emulate():
            assert_identical(earlier.submit(compute).result(), native)
            assert_identical(functional.gelu(x), native[0])


class OutputOf(nn.Module):
    def __init__(self, lstm):
        super().__init__()
        self.lstm = lstm

    def forward(self, x):
        return self.lstm(x)[0]


@each_grad_mode
@pytest.mark.parametrize("scripted", [False, True])
@pytest.mark.parametrize(
    "options",
    [{}, {"bias": False, "batch_first": True}, {"bidirectional": True, "dropout": 0.3}],
    ids=str,
)
@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore:.*TF32")
def test_an_lstm_has_the_bits_that_it_has_without_onednn(options, scripted, context):
    lstm, x = OutputOf(nn.LSTM(12, 16, num_layers=2, **options)), random(5, 3, 12)
    model = torch.jit.script(lstm) if scripted else lstm

    def step(onednn):
        torch.manual_seed(1)
        with onednn, context(), emulate() as run:
            results = results_of(lambda: model(x), [x, *model.parameters()])
        return results, sum(row.flops for row in run.report().rows)

    unfused = step(torch.backends.mkldnn.flags(enabled=False))
    torch.testing.assert_close(step(nullcontext()), unfused, rtol=0, atol=0)


@pytest.mark.filterwarnings("ignore:There is a performance drop")
def test_gradients_of_an_lstm_for_each_sample():
    lstm, x = nn.LSTM(4, 5), torch.randn(2, 3, 2, 4)
    slopes = torch.vmap(torch.func.grad(lambda x: lstm(x)[0].sum()))
    with emulate():
        emulated = slopes(x)
    assert distance(emulated, slopes(x)) < CLOSE


@pytest.mark.parametrize(
    "compute",
    [
        lambda a, b: checkpoint(lambda a: (a @ b).sin(), a, use_reentrant=True).sum().backward(),
        lambda a, b: checkpoint(lambda a: (a @ b).sin(), a, use_reentrant=False).sum().backward(),
        lambda a, b: b.__rmatmul__(a),
        torch.ops.aten.matmul.default,
    ],
)
def test_a_matrix_times_a_stack_is_never_exchanged(compute):
    left_shapes = []

    def method(a, b):
        left_shapes.append(a.shape)
        return a @ b

    with emulate(method=method):
        compute(random(3, 40), random(4, 40, 5))
    assert {shape for shape in left_shapes if shape[1] == 40} == {(3, 40)}


@pytest.mark.parametrize("options", [{"foreach": False}, {"foreach": True}], ids=str)
def test_autograd_notices_that_an_optimizer_overwrote_a_saved_tensor(options):
    w = random(2, 2)
    w.grad = torch.ones(2, 2)
    with emulate():
        loss = (w @ w).sum()
        torch.optim.SGD([w], **options).step()
        with pytest.raises(RuntimeError, match="modified by an inplace operation"):
            loss.backward()


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::torch.jit.TracerWarning")
@pytest.mark.parametrize("context", [torch.no_grad, torch.inference_mode])
def test_a_trace_with_constant_numbers_runs(context):
    def program(x):
        return (x.reshape(x.size(0) * 2, -1) * 0.1 + 0.1) @ W * 2

    x = torch.randn(3, 4)
    traced = torch.jit.trace(program, x[:1], check_trace=False)
    with context(), emulate():
        assert_identical(traced(x), program(x))


def test_a_checkpoint_of_a_frozen_transformer_is_emulated_both_times():
    frozen, x, w = encoder().eval().requires_grad_(False), torch.randn(3, 10, 32), random(32, 4)
    with emulate():
        plain = results_of(lambda: frozen(x) @ w, [w])
        again = results_of(lambda: checkpoint(lambda: frozen(x) @ w, use_reentrant=False), [w])
    assert_identical(again, plain)


def test_a_layer_can_be_copied_and_scripted_inside():
    layer, x = encoder().layers[0], torch.randn(3, 10, 32)
    with emulate(), warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        assert distance(torch.jit.script(copy.deepcopy(layer))(x), layer(x)) < CLOSE
        assert_identical(pickle.loads(pickle.dumps(layer.__call__))(x), layer(x))


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_quantized_product_on_unpacked_weights_is_reported():
    linear = torch.ops.quantized.linear_dynamic_fp16_unpacked_weight
    with pytest.warns(RuntimeWarning, match="linear_dynamic_fp16_unpacked_weight"), emulate():
        assert linear(X, W.T, torch.zeros(2)).tolist() == [[2, 7]]
