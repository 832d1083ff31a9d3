"""The operators that are one product each."""

import numpy as np
import pytest
from support import assert_same_bits
from torch_support import assert_emulated, assert_identical, emulate, functional, random, torch

import sgemmcube

SHAPES = [
    ((70,), (70,)),
    ((9, 70), (70,)),
    ((70,), (70, 5)),
    ((9, 70), (70, 5)),
    ((3, 9, 70), (70, 5)),
    ((3, 9, 70), (70,)),
    ((9, 70), (3, 70, 5)),
    ((70,), (3, 70, 5)),
    ((3, 9, 70), (3, 70, 5)),
    ((1, 9, 70), (3, 70, 5)),
    ((3, 9, 70), (1, 70, 5)),
    ((1, 9, 70), (1, 70, 5)),
    ((1, 9, 70), (2, 3, 70, 5)),
    ((2, 1, 9, 70), (3, 70, 5)),
    ((9, 1), (1, 5)),
    ((9, 0), (0, 5)),
    ((0, 4), (4, 5)),
]


@pytest.mark.parametrize("context", [torch.enable_grad, torch.no_grad, torch.inference_mode])
@pytest.mark.parametrize(
    "options", [{}, {"mode": "elementwise"}, {"scheme": "fp16x2"}, {"engine": "a100"}], ids=str
)
def test_matmul_has_the_bits_of_gemm(options, context):
    for shapes in SHAPES:
        for needs_gradient in (False, True):
            a, b = (torch.randn(shape, requires_grad=needs_gradient) for shape in shapes)
            expected = np.asarray(sgemmcube.gemm(a.detach().numpy(), b.detach().numpy(), **options))
            with context(), emulate(**options):
                products = a @ b, torch.matmul(input=a, other=b), a.matmul(other=b)
            for product in products:
                assert_same_bits(product.detach().numpy(), expected)


def test_gradients_have_the_bits_of_gemm():
    a, b, dc = random(9, 70), random(70, 5), torch.randn(9, 5)
    with emulate():
        (a @ b).backward(dc)
    assert_same_bits(a.grad.numpy(), sgemmcube.gemm(dc, b.detach().T))
    assert_same_bits(b.grad.numpy(), sgemmcube.gemm(a.detach().T, dc))


OPERATORS = {
    "addmm": (lambda a, b: torch.addmm(torch.ones(5), a, b, beta=2, alpha=-3), (9, 20), (20, 5)),
    "baddbmm": (lambda a, b: torch.ones(9, 1).baddbmm(a, b, beta=0.5), (2, 9, 20), (2, 20, 5)),
    "addbmm": (lambda a, b: torch.ones(9, 5).addbmm(a, b), (2, 9, 20), (2, 20, 5)),
    "addmv": (lambda x: torch.ones(9).addmv(torch.arange(180.0).view(9, 20).sin(), x[0]), (1, 20)),
    "addr": (lambda x, y: torch.ones(9, 5).addr(x, y), (9,), (5,)),
    "vdot": (torch.vdot, (20,), (20,)),
    "addmm_": (lambda a, b: torch.ones(9, 5).addmm_(a, b), (9, 20), (20, 5)),
    "linear": (functional.linear, (2, 9, 20), (5, 20), (5,)),
    "bilinear": (functional.bilinear, (9, 6), (9, 7), (3, 6, 7)),
    "einsum": (lambda *x: torch.einsum("bij,jk,bkl->bil", *x), (2, 9, 6), (6, 7), (2, 7, 5)),
    "tensordot": (torch.tensordot, (9, 4, 5), (4, 5, 6)),
    "multi_dot": (lambda *x: torch.linalg.multi_dot(x), (9, 6), (6, 7), (7, 5)),
    "cdist": (torch.cdist, (30, 4), (40, 4)),
    "vmap": (torch.vmap(torch.mm), (2, 9, 20), (2, 20, 5)),
    "strided": (lambda a, b: a.T[::2] @ b.expand(20, 5), (20, 18), (20, 1)),
}


@pytest.mark.parametrize("context", [torch.enable_grad, torch.inference_mode])
@pytest.mark.parametrize("name", OPERATORS)
def test_each_operator_is_emulated(name, context):
    function, *shapes = OPERATORS[name]
    operands = [random(*shape) for shape in shapes]
    if context is torch.inference_mode:
        operands = [x.detach() for x in operands]
    with context():
        assert_emulated(lambda: function(*operands), *operands)


def test_addmm_scales_as_gemm_does():
    a, b, c = torch.randn(9, 20), torch.randn(20, 5), torch.randn(9, 5)
    expected = sgemmcube.gemm(a, b, alpha=0.3, beta=0.7, out=c.numpy().copy())
    with emulate():
        assert_same_bits(torch.addmm(c, a, b, alpha=0.3, beta=0.7).numpy(), expected)
        assert torch.equal(torch.addmm(c * torch.nan, a, b, beta=0), a @ b)
        assert torch.equal(torch.addmm(c, a * torch.nan, b, alpha=0), c)


def test_an_empty_sum_is_not_scaled():
    with emulate():
        c = torch.addmm(torch.ones(1, 1), torch.ones(1, 0), torch.ones(0, 1), alpha=torch.inf)
    assert c.item() == 1


def test_addr_is_laid_out_like_its_addend():
    with emulate():
        assert torch.ones(5, 4).T.addr(torch.ones(4), torch.ones(5)).stride() == (1, 4)


@pytest.mark.parametrize("addend", [torch.ones(5, 4).T, torch.ones(4, 5), torch.ones(1)])
def test_addr_lays_out_an_empty_out_as_pytorch_does(addend):
    def compute():
        return torch.addr(addend, torch.arange(4.0), torch.arange(5.0), out=torch.empty(0))

    with emulate():
        emulated = compute()
    assert_identical(emulated, compute())


@pytest.mark.parametrize("name", ["alpha", "beta"])
@pytest.mark.parametrize("factor", [1 + 0j, 2 + 0j, 0j, True])
def test_a_factor_may_be_of_any_type_that_pytorch_takes(name, factor):
    a, x = torch.arange(4.0).view(2, 2), torch.arange(2.0)
    calls = [(torch.addmm, a, a, a), (torch.addmv, x, a, x), (torch.baddbmm, a, a[None], a[None])]
    for function, *operands in calls + [(torch.addr, a, x, x)] * (factor is not True):
        with emulate():
            emulated = function(*operands, **{name: factor})
        assert_identical(emulated, function(*operands, **{name: factor}))


def test_resizing_a_filled_out_warns_as_pytorch_does():
    with pytest.warns(UserWarning, match="was resized"), emulate():
        torch.mm(torch.ones(1, 2), torch.ones(2, 2), out=torch.ones(3))


def test_out_is_filled_and_resized():
    a, b = torch.randn(9, 20), torch.randn(20, 5)
    outs = torch.empty(0), torch.empty(5, 9).T, torch.empty(0)
    with emulate():
        assert torch.mm(a, b, out=outs[0]) is outs[0]
        torch.matmul(a, b, out=outs[1])
        functional.linear(a, b.T, out=outs[2])
    for out in outs:
        assert_same_bits(out.numpy(), sgemmcube.gemm(a.clone(), b.clone()))


@pytest.mark.parametrize(
    "mistake",
    [
        lambda: torch.ones(2, 3) @ torch.ones(4, 5),
        lambda: torch.mm(torch.ones(1, 2, 3), torch.ones(3, 5)),
        lambda: torch.bmm(torch.ones(1, 2, 3), torch.ones(2, 3, 5)),
        lambda: torch.mv(torch.ones(2, 3), torch.ones(2)),
        lambda: torch.dot(torch.ones(2), torch.ones(3)),
        lambda: torch.addmm(torch.ones(3), torch.ones(2, 3), torch.ones(3, 5)),
        lambda: torch.addmm(*[torch.ones(2, 2)] * 3, alpha=1j),
        lambda: torch.addmm(*[torch.ones(2, 2)] * 3, beta=1e300),
        lambda: torch.ones(5).addmm_(torch.ones(2, 3), torch.ones(3, 5)),
        lambda: torch.ones(2, 3) @ torch.ones(3, 5).double(),
        lambda: functional.conv1d(torch.ones(1, 2, 3), torch.ones(4, 3, 2)),
        lambda: functional.conv1d(torch.ones(1, 2, 3), torch.ones(4, 2, 5)),
        lambda: functional.conv1d(torch.ones(1, 2, 3), torch.ones(4, 2, 2), torch.ones(1)),
        lambda: functional.conv1d(torch.ones(1, 2, 3), torch.ones(4, 2, 2), stride=0),
    ],
)
def test_a_mistake_gets_the_error_of_pytorch(mistake):
    with pytest.raises(RuntimeError) as native:
        mistake()
    with pytest.raises(RuntimeError) as emulated, emulate():
        mistake()
    assert str(emulated.value) == str(native.value)


def test_a_method_sees_each_pair_of_matrices_in_place():
    a, b = torch.randn(3, 9, 20), torch.randn(3, 5, 20).mT
    seen = []

    def doubled(x, y):
        seen.append((x.ctypes.data, y.ctypes.data, x.shape, x.flags.writeable))
        return 2 * x.astype(float) @ y

    with emulate(method=doubled) as run:
        product = a @ b
    assert seen == [(x.data_ptr(), y.data_ptr(), (9, 20), False) for x, y in zip(a, b, strict=True)]
    assert torch.equal(product, (2 * a.double() @ b.double()).float())
    assert run.report().arithmetic == "doubled"


def test_a_published_method():
    a, b = torch.randn(9, 70), torch.randn(70, 5)
    with emulate(method=sgemmcube.methods.ootomo_yokota):
        product = a @ b
    assert_same_bits(product.numpy(), sgemmcube.methods.ootomo_yokota(a, b))


def test_a_method_of_the_wrong_shape_is_refused():
    with (
        pytest.raises(ValueError, match=r"returned shape \(5,\)"),
        emulate(method=lambda a, b: b[0]),
    ):
        torch.ones(2, 3) @ torch.ones(3, 5)


def test_tensors_can_still_be_resized():
    a = torch.ones(3, 3)
    with emulate():
        product = a @ a
    assert a.resize_(100).shape == product.resize_(100).shape == (100,)
