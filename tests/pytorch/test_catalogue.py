"""Every sample of PyTorch's own catalogue of operators, inside the block and outside it."""

import random
import warnings
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import settings
from torch_support import calls, emulate, layout, torch

pytest.importorskip("expecttest", reason="PyTorch's catalogue needs it: make test-all installs it")
pytree = pytest.importorskip("torch.utils._pytree")
TorchDispatchMode = pytest.importorskip("torch.utils._python_dispatch").TorchDispatchMode

pytestmark = pytest.mark.filterwarnings("ignore")

UNINITIALISED = ("empty", "new_empty")
IRREPRODUCIBLE = ("linalg.lstsq",)  # its last bits differ between two native calls
TOLERANCE = {torch.bfloat16: 2**-6}
"""Of a result's largest entry. It is 1e-4 for other dtypes: some samples are ill-conditioned."""

# Each of these must be seen to reach the emulation, in any version of PyTorch.
PRODUCTS = {
    *("mm", "bmm", "mv", "dot", "vdot", "addmm", "baddbmm", "addbmm", "addmv", "addr", "matmul"),
    *("einsum", "tensordot", "inner", "cdist", "cov", "linalg.matrix_power", "linalg.multi_dot"),
    *(f"nn.functional.conv{kind}{n}d" for kind in ("", "_transpose") for n in (1, 2, 3)),
    *(f"nn.functional.{name}" for name in ("bilinear", "linear", "scaled_dot_product_attention")),
}


@pytest.fixture(scope="module")
def catalogue():
    """Its import takes seconds, and so is left until a test needs it."""
    profile = settings.get_current_profile_name()
    with warnings.catch_warnings(action="ignore"):
        from torch.testing._internal.common_methods_invocations import op_db
    settings.load_profile(profile)  # PyTorch loads its own
    return op_db


@pytest.fixture(scope="module")
def plain_sweep(catalogue):
    """The sweep in float32 under `no_grad`, which also finds the operators that multiply."""
    with warnings.catch_warnings(action="ignore"), torch.no_grad():
        return sweep(catalogue, torch.float32)


def samples_of(operator, dtype, requires_grad=False):
    """Some operators change their inputs, so each call makes the same samples anew."""
    if not operator.supports_dtype(dtype, "cpu"):
        return []
    torch.default_generator.manual_seed(0)
    random.seed(0)
    np.random.seed(0)  # noqa: NPY002, as the catalogue draws from the global generator
    with torch.autocast("cpu", enabled=False):
        return list(operator.sample_inputs_func(operator, "cpu", dtype, requires_grad))


def differentiable(*values):
    return [x for x in pytree.tree_leaves(values) if torch.is_tensor(x) and x.requires_grad]


def outcome(operator, sample):
    """The results with any gradients, or else the type of the error."""
    torch.default_generator.manual_seed(0)
    try:
        results = operator(sample.input, *sample.args, **sample.kwargs)
        if not (torch.is_grad_enabled() and (outputs := differentiable(results))):
            return results
        leaves = differentiable(sample.input, sample.args, sample.kwargs)
        cotangents = [torch.randn(x.shape, dtype=x.dtype) for x in outputs]
        return results, torch.autograd.grad(outputs, leaves, cotangents, allow_unused=True)
    except Exception as error:
        return type(error)


def difference(operator, actual, expected, exact):
    """Say how two outcomes differ in type, shape, strides or value, if they do."""
    (actual, structure), (expected, native) = map(pytree.tree_flatten, (actual, expected))
    if structure != native:
        return f"{actual} is not {expected}"
    for x, y in zip(actual, expected, strict=True):
        if not (torch.is_tensor(x) and torch.is_tensor(y)):
            if repr(x) != repr(y):
                return f"{x} is not {y}"
            continue
        if description(x) != description(y):
            return f"{description(x)} is not {description(y)}"
        x, y = x.detach().to_dense(), y.detach().to_dense()
        if y.dtype == torch.complex32:  # which few operators take
            x, y = x.cfloat(), y.cfloat()
        if operator.name.startswith(UNINITIALISED) or torch.equal(x, y):
            continue
        tolerance = 0
        if not exact:
            largest = float(y.abs().nan_to_num(0, 0).max())
            tolerance = TOLERANCE.get(y.dtype, 1e-4) * max(1, largest)
        try:
            torch.testing.assert_close(x, y, rtol=0, atol=tolerance, equal_nan=True)
        except AssertionError as error:
            return " ".join(str(error).split())
    return None


def description(x):
    return type(x), x.dtype, x.shape, layout(x) if x.layout == torch.strided else x.layout


def sweep(operators, dtype, requires_grad=False):
    """Return each operator's first fault, and the operators in each part of the report."""
    found = SimpleNamespace(faults={}, emulated=[], emulated_backward=[], reported=[])
    for operator in operators:
        expected = [outcome(operator, x) for x in samples_of(operator, dtype, requires_grad)]
        samples = samples_of(operator, dtype, requires_grad)
        with emulate() as run:
            actual = [outcome(operator, x) for x in samples]
        report = run.report()
        if report.rows:
            found.emulated.append(operator)
        if any(row.direction == "backward" for row in report.rows):
            found.emulated_backward.append(operator)
        if report.native:
            found.reported.append(operator)
        for index, (result, native) in enumerate(zip(actual, expected, strict=True)):
            fault = difference(operator, result, native, exact=True)
            if fault and may_move(operator, samples[index], result):
                fault = difference(operator, result, native, exact=False)
            if fault:
                found.faults.setdefault(operator.full_name, f"sample {index}: {fault}")
    return found


class ForwardingMode(TorchDispatchMode):
    """Changes nothing, but sees inside composite operators also under `inference_mode`."""

    def __torch_dispatch__(self, func, types, args=(), kwargs=None):
        composite = torch._C.DispatchKey.CompositeImplicitAutograd
        if not torch._C._dispatch_has_kernel_for_dispatch_key(func.name(), composite):
            return func(*args, **kwargs or {})
        with self:
            return func._op_dk(composite, *args, **kwargs or {})


def may_move(operator, sample, result):
    """Whether the last bits may differ: if a product is emulated, or if any mode gives these."""
    with emulate() as run:
        outcome(operator, sample)
    if calls(run) or operator.name.startswith(IRREPRODUCIBLE):
        return True
    with ForwardingMode():
        forwarded = outcome(operator, sample)
    return not difference(operator, result, forwarded, exact=True)


def names(operators):
    return {operator.name for operator in operators}


def test_every_operator_in_float32(plain_sweep):
    assert plain_sweep.faults == {}
    assert names(plain_sweep.emulated) >= PRODUCTS


def test_every_operator_in_float32_under_inference_mode(catalogue, plain_sweep):
    with torch.inference_mode():
        found = sweep(catalogue, torch.float32)
    assert found.faults == {}
    assert names(found.emulated) == names(plain_sweep.emulated)


@pytest.mark.parametrize("context", [torch.no_grad, torch.inference_mode])
@pytest.mark.parametrize("dtype", [torch.complex64, torch.bfloat16], ids=str)
def test_every_operator_in_other_dtypes(catalogue, dtype, context):
    with context():
        found = sweep(catalogue, dtype)
    assert found.faults == {}
    assert "matmul" in names(found.reported)


def test_gradients_of_the_emulated_operators(plain_sweep):
    operators = [operator for operator in plain_sweep.emulated if operator.supports_autograd]
    found = sweep(operators, torch.float32, requires_grad=True)
    assert found.faults == {}
    # The gradient of a dot product is a scaled vector.
    assert names(found.emulated_backward) >= PRODUCTS - {"dot", "vdot", "inner"}


@pytest.mark.parametrize("context", [torch.no_grad, torch.inference_mode])
def test_products_under_autocast(plain_sweep, context):
    with context(), torch.autocast("cpu"):
        found = sweep([*plain_sweep.emulated, *plain_sweep.reported], torch.float32)
    assert found.faults == {}
    assert "einsum" in names(found.reported)
