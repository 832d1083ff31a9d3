"""`gemm`, `hgemm` and `mma` as users call them: shapes, arrays, `out`, and bad input."""

import itertools

import numpy as np
import pytest
from support import LAYOUTS, assert_same_bits, uniform

import sgemmcube
from sgemmcube import Blocking, RangeError, gemm, hgemm, mma, reference

ONES = np.ones((2, 2), np.float32)


@pytest.mark.parametrize("policy", ["check", "rescale"])
@pytest.mark.parametrize(
    ("a_shape", "b_shape"),
    [
        ((3,), (3,)),
        ((3,), (3, 4)),
        ((2, 3), (3,)),
        ((5, 1, 2, 3), (4, 3, 6)),
        ((3,), (2, 3, 4)),
        ((0, 3), (3, 4)),
        ((2, 0), (0, 4)),
        ((2, 3), (3, 0)),
        ((0, 2, 3), (3, 4)),
        ((0,), (0,)),
    ],
)
def test_shapes_follow_matmul(rng, a_shape, b_shape, policy):
    a, b = (rng.integers(-9, 9, shape).astype(np.float32) for shape in (a_shape, b_shape))
    expected = a @ b + np.float32(0)
    halves = a.astype(np.float16), b.astype(np.float16)
    for c in (gemm(a, b, range_policy=policy), reference.gemm(a, b), mma(*halves)):
        assert type(c) is type(expected)
        assert_same_bits(c, expected)
    assert_same_bits(hgemm(a, b, range_policy=policy), expected.astype(np.float16))


class OnlyDLPack:
    def __init__(self, array):
        self.array = array

    def __dlpack__(self, **options):
        return self.array.__dlpack__(**options)

    def __dlpack_device__(self):
        return self.array.__dlpack_device__()


def read_only(x):
    x = x.copy()
    x.flags.writeable = False
    return x


FORMS = {
    **LAYOUTS,
    "read-only": read_only,
    "float64": lambda x: x.astype(np.float64) * (1 + 2**-30),
    "big-endian float64": lambda x: x.astype(">f8"),
    "long double": lambda x: x.astype(np.longdouble),
    "nested lists": lambda x: x.tolist(),
    "list of rows": list,
    "buffer": memoryview,
    "DLPack": OnlyDLPack,
    "torch": lambda x: pytest.importorskip("torch").from_numpy(x.T.copy()).T,
}


@pytest.mark.parametrize("policy", ["check", "rescale"])
@pytest.mark.parametrize(
    "form", [pytest.param(x, marks=pytest.mark.slow if x == "torch" else ()) for x in FORMS]
)
def test_any_form_gives_the_bits_of_a_clean_copy(rng, form, policy):
    a, b = uniform(rng, 35, 40), uniform(rng, 40, 33)
    c = gemm(FORMS[form](a), FORMS[form](b), range_policy=policy)
    assert_same_bits(c, gemm(a, b, range_policy=policy))


@pytest.mark.parametrize("dtype", ["bool", "int8", "uint16", "int64", "float16"])
def test_other_dtypes_are_rounded_to_fp32(rng, dtype):
    a = rng.uniform(0, 100, (20, 20)).astype(dtype)
    assert_same_bits(gemm(a, a), gemm(a.astype(np.float32), a.astype(np.float32)))


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_broadcast_views(rng, dtype):
    a = np.broadcast_to(uniform(rng, 40).astype(dtype), (20, 40))
    b = np.broadcast_to(uniform(rng, 40, 1).astype(dtype), (40, 30))
    for policy in ("check", "rescale"):
        assert_same_bits(gemm(a, b, range_policy=policy), gemm(a.copy(), b.copy()))


def test_memory_mapped_operands_and_out(rng, tmp_path):
    a = uniform(rng, 50, 50)
    np.save(tmp_path / "a.npy", a)
    mapped = np.load(tmp_path / "a.npy", mmap_mode="r")
    out = np.lib.format.open_memmap(tmp_path / "c.npy", "w+", np.float32, (50, 50))
    assert gemm(mapped, mapped.T, out=out) is out
    out.flush()
    assert_same_bits(np.load(tmp_path / "c.npy"), gemm(a, a.T))


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(("alpha", "beta"), [(1, 0), (0.7, 0), (0.7, 1.3), (1, 1), (0, 1)])
def test_alpha_beta_and_out(rng, layout, alpha, beta):
    a, b, old = uniform(rng, 20, 30), uniform(rng, 30, 21), uniform(rng, 20, 21)
    expected = np.float32(alpha) * gemm(a, b)
    if beta:
        expected += np.float32(beta) * old
    out = LAYOUTS[layout](old if beta else np.full_like(old, np.nan))
    assert gemm(a, b, alpha=alpha, beta=beta, out=out) is out
    assert_same_bits(out, expected)


def test_alpha_may_be_any_real_number():
    assert gemm([1], [1], alpha=10**20) == np.float32(1e20)


def test_out_for_vectors():
    scalar, vector = np.ones((), np.float32), np.ones(2, np.float32)
    assert gemm([1, 2], [3, 4], alpha=2, beta=3, out=scalar) is scalar
    assert scalar == 25
    assert gemm([[1, 2], [3, 4]], [1, 1], out=vector).tolist() == [3, 7]


@pytest.mark.parametrize("beta", [0, 1])
def test_out_may_overlap_an_operand(rng, beta):
    memory = uniform(rng, 201, 200)
    a, out = memory[:200], memory[1:]
    expected = gemm(a.copy(), a.copy(), beta=beta, out=out.copy())
    assert_same_bits(gemm(a, a, beta=beta, out=out), expected)


@pytest.mark.slow
@pytest.mark.parametrize("policy", ["check", "rescale"])
@pytest.mark.parametrize("flip_a", [False, True])
@pytest.mark.parametrize("flip_b", [False, True])
def test_the_reference_blas_grid(rng, flip_a, flip_b, policy):
    def padded(rows, columns, flip=False):
        whole = uniform(rng, 10, 10)
        return whole, (whole.T if flip else whole)[:rows, :columns]

    sizes = itertools.product([0, 1, 2, 3, 5, 9], repeat=3)
    for (m, n, k), alpha, beta in itertools.product(sizes, [0, 1, 0.7], [0, 1, 1.3]):
        (_, a), (_, b), (whole, c) = padded(m, k, flip_a), padded(k, n, flip_b), padded(m, n)
        a[np.abs(a) < 1e-3] = b[np.abs(b) < 1e-3] = 0
        before, a64, c64 = whole.copy(), a.astype(np.float64), c.astype(np.float64)
        gemm(a, b, alpha=alpha, beta=beta, out=c, range_policy=policy)

        gauge = alpha * np.abs(a64) @ np.abs(b) + beta * np.abs(c64)
        assert (np.abs(c - (alpha * a64 @ b + beta * c64)) <= 16 * 2.0**-23 * gauge).all()
        before[:m, :n] = c
        assert_same_bits(whole, before)


def sparse():
    return pytest.importorskip("scipy.sparse").csr_array(ONES)


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"a": np.ones((2, 3))}, ValueError, r"\(2, 3\).*\(2, 2\)"),
        ({"a": np.ones((3, 2, 2)), "b": np.ones((4, 2, 2))}, ValueError, r"\(3, 2, 2\).*\(4, 2, 2"),
        ({"a": 2.0}, ValueError, "at least one dimension"),
        ({"a": ONES * 1j}, TypeError, "a is complex"),
        ({"b": ONES.astype(object)}, TypeError, "b has dtype object"),
        ({"b": None}, TypeError, "b has dtype object"),
        ({"a": [["1", "2"], ["3", "4"]]}, TypeError, "not a real numeric one"),
        ({"a": np.ones((2, 2), "m8[s]")}, TypeError, "not a real numeric one"),
        ({"a": [[1, 2], [3]]}, ValueError, "a is not a rectangular array"),
        ({"a": np.ma.masked_equal(ONES, 1)}, TypeError, "a is a masked array"),
        ({"a": list(np.ma.masked_equal(ONES, 1))}, TypeError, "a is a masked array"),
        ({"b": sparse}, TypeError, "b is sparse"),
        ({"mode": "fast"}, ValueError, "'termwise', 'elementwise', 'reordered'"),
        ({"mode": ["termwise"]}, ValueError, "unknown mode"),
        ({"range_policy": "clip"}, ValueError, "'check', 'ignore', 'saturate', 'rescale'"),
        ({"scheme": "tf32"}, ValueError, "'fp16x3', 'fp16x1'"),
        ({"engine": "tpu"}, ValueError, "'cube', 'cube-rz'"),
        ({"pipeline": "triple"}, ValueError, "'double', 'single'"),
        ({"scale_exponent": 41}, ValueError, "from -18 to 40"),
        ({"scale_exponent": 12.0}, TypeError, "must be an integer"),
        ({"blocking": (176, 64, 176)}, TypeError, "sgemmcube.Blocking"),
        ({"threads": 0}, ValueError, "at least 1"),
        ({"threads": True}, TypeError, "must be an integer"),
        ({"alpha": 1j}, TypeError, "alpha is complex"),
        ({"alpha": [1, 2]}, TypeError, "one number"),
        ({"beta": 1e39}, RangeError, "beta = 1e\\+39 is too large for FP32"),
        ({"b": ONES * 1e5, "range_policy": "check"}, RangeError, "overflows the high word"),
        ({"scheme": "bf16x3", "engine": "v100"}, ValueError, "no BF16 words.*are 'fp16'"),
        ({"scheme": "bf16x6", "range_policy": "rescale"}, ValueError, "defined for FP16 words"),
        ({"scheme": "bf16x3", "range_policy": "saturate"}, ValueError, "defined for FP16 words"),
        (
            {"scheme": "fp16x3-rz", "range_policy": "rescale", "scale_exponent": 40},
            ValueError,
            "no window",
        ),
    ],
)
def test_bad_input_is_named_and_leaves_out_alone(arguments, error, message):
    arguments = {name: x() if callable(x) else x for name, x in arguments.items()}
    out = np.full((2, 2), 7, np.float32)
    with pytest.raises(error, match=message):
        gemm(**{"a": ONES, "b": ONES, "out": out, **arguments})
    assert (out == 7).all()


@pytest.mark.parametrize(
    ("out", "error", "message"),
    [
        (None, ValueError, "no out was given"),
        ([[0, 0], [0, 0]], TypeError, "NumPy array"),
        (np.ma.zeros((2, 2), "f4"), TypeError, "without a mask"),
        (np.zeros((2, 2)), TypeError, "float32, not float64"),
        (np.zeros((1, 2, 2), "f4"), ValueError, r"\(1, 2, 2\).*\(2, 2\)"),
        (read_only(ONES), ValueError, "read-only"),
        (np.lib.stride_tricks.as_strided(ONES.copy(), strides=(0, 4)), ValueError, "broadcast"),
    ],
)
def test_an_unfit_out(out, error, message):
    with pytest.raises(error, match=message):
        gemm(ONES, ONES, beta=1, out=out)


def test_an_impossible_blocking():
    with pytest.raises(ValueError, match="L0A"):
        gemm(ONES, ONES, blocking=Blocking(512, 64, 16))


@pytest.mark.slow
def test_a_tensor_that_needs_gradients_is_taken_by_its_values():
    tensor = pytest.importorskip("torch").ones(2, 2, requires_grad=True)
    assert_same_bits(gemm(tensor, 3 * tensor), 6 * ONES)
    assert tensor.requires_grad


def test_hgemm_rounds_to_float16_or_float32_only():
    assert hgemm([1, 1], [2048, 1]) == 2048
    assert hgemm([1, 1], [2048, 1], dtype="float32") == 2049
    for dtype in (np.float64, None, "fp8"):
        with pytest.raises(ValueError, match="'float16', 'float32'"):
            hgemm(ONES, ONES, dtype=dtype)


def test_split_and_reconstruct(rng):
    x = rng.uniform(1, 2, (3, 4, 5)).astype(np.float32).T
    high, low = sgemmcube.split(x, 6)
    assert_same_bits(np.array([high, low]), np.array(reference.split(x, 6)))
    assert np.abs(sgemmcube.reconstruct(high, low, 6) - x).max() == 2**-23
    assert sgemmcube.reconstruct(*sgemmcube.split(1 + 2**-20)) == 1 + 2**-20
    with pytest.raises(ValueError, match="shape"):
        sgemmcube.reconstruct(high, low[0])
    with pytest.raises(TypeError, match="high must be float16"):
        sgemmcube.reconstruct(x, low)
