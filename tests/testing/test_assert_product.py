"""What `assert_product` takes, and what it says."""

import subprocess
import sys
import types
from functools import partial

import numpy as np
import pytest
from black_boxes import normal
from kernel_cases import BUGS, split_kernel, stored
from support import ROOT

from sgemmcube import gemm, mma, round_to
from sgemmcube.probe._explain import diagnosis
from sgemmcube.testing import assert_product

slow = pytest.mark.slow


def failure(d, a, b, **options):
    with pytest.raises(AssertionError) as caught:
        assert_product(d, a, b, **options)
    return str(caught.value)


def test_a_failure_says_how_many_by_how_much_where_and_why(rng):
    a, b = normal(rng, 40, 64, 37)
    d = a @ b
    d[32:, 32:] = 0
    opening, _, mismatched, worst, where, cause = failure(d, a, b).splitlines()
    assert opening.startswith("Less accurate than float32: errors reach")
    assert "40 / 1480 entries (2.7%)" in mismatched
    i, j = eval(worst[worst.index("[") : worst.index("]") + 1])
    assert (i >= 32, j >= 32) == (True, True)
    assert f"is 0, but it should be {(a.astype(float) @ b)[i, j]:.8g}" in worst
    assert "edge tile of rows 32 to 39 and columns 32 to 36" in where
    assert "never written" in cause


@pytest.mark.parametrize(
    ("bug", "cause"),
    [
        ("operands rounded to TF32", "the operands were rounded to TF32"),
        ("high(A) low(B) left out", "the correction high(A) low(B) is left out"),
        ("one tile of low words from the wrong k", "low words at k = 240 to 287 are wrong"),
        ("low words dropped in the last tile", "low words at k = 480 to 499 are left out"),
        ("partial sums in FP16", "partial sums, or an accumulator, kept in FP16"),
        ("the last term lost", "the term at k = 499 is missing"),
    ],
)
def test_the_cause_is_named(rng, bug, cause):
    a, b = normal(rng, 24, 500, 24)
    assert_product(split_kernel(a, b), a, b)
    assert cause in failure(BUGS[bug](a, b), a, b)


def test_a_stale_tile_is_told_from_a_stale_run_of_k(rng):
    a, b = normal(rng, 40, 256, 40)
    d, x = a @ b, a.copy()
    d[20:, 20:] = d[:20, :20]
    assert "as if they were stale" in failure(d, a, b)
    x[:, 64:96] = a[:, 32:64]
    assert "the terms at k = 64 to 95 are wrong" in failure(x @ b, a, b)


def test_the_search_runs_only_after_a_failure(rng, monkeypatch):
    monkeypatch.setattr(diagnosis, "Roundings", None)
    a, b = normal(rng, 8, 64, 8)
    assert assert_product(a @ b, a, b) is None
    with pytest.raises(TypeError):
        assert_product(a @ b + 1, a, b)


@pytest.mark.parametrize("stack", [(), (3,)])
def test_a_large_failure_is_diagnosed_on_a_part(rng, monkeypatch, stack):
    monkeypatch.setattr(diagnosis, "_MOST_TERMS", 2**16)
    a, b, c = (rng.standard_normal(x, np.float32) for x in ((*stack, 90, 64), (64, 90), 90))
    d = a @ b + c
    assert "transpose" in failure(d.mT, a, b, c=c)
    d[..., 70:, 50:60] = (a[..., :48] @ b[:48] + c)[..., 70:, 50:60]
    text = failure(d, a, b, c=c)
    assert "tile of rows 70 to 89 and columns 50 to 59" in text
    assert "k = 48 to 63 are missing" in text


@pytest.mark.parametrize(
    "shapes",
    [((2, 1, 5, 70), (3, 70, 6)), ((40, 70), (70,)), ((70,), (2, 70, 30)), ((70,), (70,))],
)
def test_stacks_and_vectors(rng, shapes):
    a, b = (rng.standard_normal(shape, np.float32) for shape in shapes)
    d = np.array(a @ b)
    c = rng.standard_normal(d.shape[-1:], np.float32)
    assert_product(2 * d - c, a, b, c=c, alpha=2, beta=-1)
    d.flat[-1] += 0.01
    index = ", ".join(str(size - 1) for size in d.shape)
    assert (f"d[{index}] is" if index else "d is") in failure(d, a, b)


@pytest.mark.parametrize(
    ("wrong", "cause"),
    [
        (lambda p, c: 0.5 * p, "beta * c is missing"),
        (lambda p, c: 0.5 * p + c, "beta * c counts 0.3333 times"),
        (lambda p, c: p + 3 * c, "2 times the product"),
    ],
)
def test_bugs_of_the_epilogue(rng, wrong, cause):
    a, b = normal(rng, 20, 64, 24)
    c = rng.standard_normal(24, np.float32)
    assert cause in failure(wrong(a @ b, c), a, b, c=c, alpha=0.5, beta=3)


def test_a_bias_that_was_not_given(rng):
    a, b = normal(rng, 20, 64, 24)
    assert "pass it as c" in failure(a @ b + b[0], a, b)


def test_a_test_that_zeros_would_pass_is_refused(rng):
    a, b = normal(rng, 8, 64, 8)
    tiny = a * np.float32(1e-12)
    assert "never written" in failure(np.zeros((8, 8), np.float32), tiny, b)
    assert "underflows its format" in failure((tiny @ b).astype(np.float16), tiny, b)
    assert "exact result is all zeros" in failure(0 * a @ b, 0 * a, b)
    unscaled = partial(gemm, range_policy="ignore")
    assert "the method errs by as much" in failure(unscaled(tiny, b), tiny, b, method=unscaled)
    assert_product(tiny @ b, tiny, b)


def test_a_method_sets_the_standard(rng):
    def tf32(a, b, engine="a100"):
        return mma(round_to(a, "tf32"), round_to(b, "tf32"), engine=engine, word_format="tf32")

    a, b = normal(rng, 20, 300, 24)
    a = np.stack([a, -a])
    assert_product(tf32(a, b, "h100"), a, b, method=tf32)
    text = failure(round_to(a, "bf16") @ round_to(b, "bf16"), a, b, method=tf32)
    assert text.startswith("Less accurate than the method")
    assert "rounded to BF16" in text


def test_a_method_that_rounds_its_result_excuses_no_second_rounding(rng):
    a, b = (x.astype(np.float16) for x in normal(rng, 20, 64, 24))
    cut = round_to(mma(a, b), "fp16", "zero").astype(np.float16)
    assert "toward zero" in failure(cut, a, b, method=lambda x, y: round_to(x @ y, "fp16"))


def test_an_engine_that_flushes_subnormals_must_be_named(rng):
    a, b = (x.astype(np.float16) for x in normal(rng, 16, 64, 16))
    a *= np.float16(2.0**-13)
    flushing = partial(mma, engine="mi200")
    assert "flushed to zero" in failure(flushing(a, b), a, b)
    assert_product(flushing(a, b), a, b, method=flushing)


def test_the_dtype_of_the_result_counts_and_not_its_values(rng):
    a, b = (x.astype(np.float16) for x in normal(rng, 16, 64, 16))
    d = mma(a, b).astype(np.float16)
    assert_product(d, a, b)
    assert "the result was rounded to FP16" in failure(d.astype(np.float32), a, b)


@slow
def test_fp8_values_get_an_fp8_engine_only_in_an_fp8_dtype(rng):
    a, b = (round_to(x, "e4m3") for x in normal(rng, 16, 512, 16))
    d = mma(a, b, engine="h100", word_format="e4m3")
    assert_product(d, stored(a, "e4m3"), stored(b, "e4m3"))
    assert "FP8 engines keep only 13 bits" in failure(d, a, b)


def test_float64_is_held_to_float64(rng):
    a, b = rng.standard_normal((2, 30, 30))
    in_fp32 = a.astype(np.float32) @ b.astype(np.float32)
    assert_product(a @ b, a, b)
    assert_product(in_fp32, a, b)
    assert failure(a @ b * (1 + 1e-13), a, b).startswith("Less accurate than float64")
    assert "those of float32" in failure(in_fp32.astype(float), a, b)
    assert "k = 0 is missing" in failure(a[:, 1:] @ b[1:], a, b)


NARROW = ["float16", "bfloat16", "float8_e4m3fn", "float8_e5m2", "float8_e4m3fnuz"]
PAIRS = [*((x, x, x) for x in NARROW), ("float8_e4m3fn", "float8_e5m2", "bfloat16")]


@pytest.mark.parametrize("dtypes", PAIRS, ids=str)
def test_ml_dtypes(rng, dtypes):
    pytest.importorskip("ml_dtypes")
    a, b = (x.astype(t) for x, t in zip(normal(rng, 12, 64, 12), dtypes, strict=False))
    x, y = a.astype(np.float32), b.astype(np.float32)
    assert_product((x @ y).astype(dtypes[2]), a, b)
    assert "Mismatched" in failure((x[:, 8:] @ y[8:]).astype(dtypes[2]), a, b)


@slow
@pytest.mark.parametrize("dtypes", [("float32",) * 3, *PAIRS], ids=str)
def test_tensors_that_need_gradients_on_another_device(rng, dtypes):
    torch = pytest.importorskip("torch")

    class OnDevice(torch.Tensor):
        def __array__(self, *arguments, **keywords):
            raise TypeError("can't convert a device's tensor to numpy")

        def cpu(self):
            return self.as_subclass(torch.Tensor)

    def tensor(x, dtype):
        return x.to(getattr(torch, dtype)).as_subclass(OnDevice).requires_grad_()

    a, b = map(tensor, map(torch.from_numpy, normal(rng, 12, 64, 12)), dtypes)
    product = a.float() @ b.float()
    assert_product(tensor(product * 2, dtypes[2]), a, b, alpha=torch.tensor(2.0))
    assert "Mismatched" in failure(tensor(product * 2, dtypes[2]), a, b)


def test_arrays_that_behave_as_cupys_and_jaxs_do(rng, monkeypatch):
    class Wrapped:
        def __init__(self, x):
            self.x, self.dtype = x, x.dtype

    class OfCupy(Wrapped):
        def __array__(self, *arguments, **keywords):
            raise TypeError("Implicit conversion to a NumPy array is not allowed")

        def get(self):
            return self.x

    class OfJax(Wrapped):
        def __array__(self, *arguments, **keywords):
            return self.x

    monkeypatch.setitem(sys.modules, "cupy", types.SimpleNamespace(ndarray=OfCupy))
    a, b = (x.astype(np.float16) for x in normal(rng, 12, 64, 12))
    for kind in OfCupy, OfJax:
        assert_product(*map(kind, (mma(a, b).astype(np.float16), a, b)))


def test_lists_integers_and_empty_products():
    assert_product([[19, 22], [43, 50]], [[1, 2], [3, 4]], [[5, 6], [7, 8]])
    assert "1 / 4" in failure([[19, 22], [43, 51]], [[1, 2], [3, 4]], [[5, 6], [7, 8]])
    assert_product(np.ones((0, 4)), np.ones((0, 3)), np.ones((3, 4)))
    no_terms = np.ones((2, 0), np.float32), np.ones((0, 2), np.float32)
    assert_product(np.full((2, 2), 6), *no_terms, c=3, beta=2)
    assert "4 / 4" in failure(np.full((2, 2), 3), *no_terms, c=3, beta=2)


def test_an_integer_result_must_be_exact(rng):
    a, b = rng.integers(-128, 128, (2, 8, 4096), np.int8)
    d = a.astype(np.int32) @ b.T
    assert_product(d, a, b.T)
    d[3, 5] += 1
    assert "at row 3 and column 5" in failure(d, a, b.T)


@slow
def test_a_lost_tile_is_placed_exactly_amid_an_engines_bias(rng):
    a, b = (rng.random(x).astype(np.float16) for x in ((16, 14352), (14352, 16)))
    assert "k = 14336 to 14351" in failure(mma(a[:, :-16], b[:-16], engine="h100"), a, b)


def test_inf_and_nan(rng):
    a, b = normal(rng, 8, 16, 8)
    finite = a @ b
    a[2, 3] = np.inf
    with np.errstate(all="ignore"):
        assert_product(a @ b, a, b)
    text = failure(finite, a, b)
    assert "an inf or NaN is out of place" in text
    assert "in row 2" in text


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"d": np.ones((4, 2))}, AssertionError, r"d has shape \(4, 2\).*transposed"),
        ({"b": np.ones((4, 4))}, ValueError, "the inner sizes 3 and 4 differ"),
        ({"c": np.ones(3)}, ValueError, r"c has shape \(3,\)"),
        ({"alpha": [1, 2]}, TypeError, "alpha must be one number"),
        ({"beta": np.nan}, ValueError, "beta must be finite"),
        ({"a": np.ones((2, 3), complex)}, TypeError, "a is complex"),
        ({"method": "a100"}, TypeError, "method must be a function"),
        ({"method": lambda a, b: a}, ValueError, "method returned shape"),
    ],
)
def test_bad_input(arguments, error, message):
    with pytest.raises(error, match=message):
        assert_product(
            **{"a": np.ones((2, 3)), "b": np.ones((3, 4)), "d": np.ones((2, 4))} | arguments
        )


@slow
def test_it_needs_no_pytest():
    script = "import sys, sgemmcube; sgemmcube.testing; assert 'pytest' not in sys.modules"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


@slow
def test_the_guides_pytest_example(tmp_path):
    pytest.importorskip("torch")
    guide = (ROOT / "docs" / "guides" / "kernel.md").read_text("utf-8")
    (tmp_path / "test_linear.py").write_text(guide.split("```python\n")[1].split("```")[0])
    run = subprocess.run([sys.executable, "-m", "pytest"], cwd=tmp_path, capture_output=True)
    assert b"9 passed" in run.stdout
