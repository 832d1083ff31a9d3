"""What all the methods promise: shapes, arrays, special values, range, and their records."""

import ctypes
import tracemalloc

import numpy as np
import pytest
from core.test_process import other_library  # noqa: F401
from support import LAYOUTS, assert_same_bits, scattered, uniform

from sgemmcube import RangeError, RangeWarning, analysis, methods
from sgemmcube._core import mma
from sgemmcube.methods._catalog import FP64_METHODS, METHODS
from sgemmcube.methods._integers import Int8Product

ALL = METHODS | FP64_METHODS
DEFAULTS = [name for name, method in ALL.items() if not method.options]
IN_FP32 = [name for name in DEFAULTS if name in METHODS]
IN_UNSCALED_FP16 = ["ootomo_yokota", "markidis", "markidis:products=2", "egemm_tc"]
LIMITED_RANGE = [*IN_UNSCALED_FP16, "ape", "cumpsgemm"]


def each(names):
    return pytest.mark.parametrize("method", [ALL[name] for name in names], ids=names)


def moderate(rng, *shape):
    return scattered(rng, shape, -2, 2, zeros=0)


@each(DEFAULTS)
@pytest.mark.parametrize(
    ("of_a", "of_b"),
    [
        ((70,), (70,)),
        ((3, 70), (70,)),
        ((70,), (2, 70, 4)),
        ((2, 1, 3, 70), (3, 70, 4)),
        ((3, 0), (0, 4)),
        ((0,), (0,)),
        ((0, 70), (70, 4)),
        ((3, 70), (70, 0)),
        ((0, 3, 70), (70, 4)),
    ],
)
def test_shapes_are_those_of_matmul(rng, method, of_a, of_b):
    a, b = moderate(rng, *of_a), moderate(rng, *of_b)
    c, expected = method(a, b), a @ b
    if method.name in FP64_METHODS:
        expected = a.astype(float) @ b
    assert (type(c), c.dtype, c.shape) == (type(expected), expected.dtype, expected.shape)
    assert (np.abs(c - expected) <= 1e-5 * (np.abs(a) @ np.abs(b))).all()


@each(DEFAULTS)
def test_each_matrix_of_a_stack_is_multiplied_as_if_alone(rng, method):
    a, b = moderate(rng, 2, 3, 150), moderate(rng, 2, 150, 4)
    a[1] *= 300
    assert_same_bits(method(a, b), np.array([method(*pair) for pair in zip(a, b, strict=True)]))


@pytest.mark.filterwarnings("ignore::sgemmcube.RangeWarning")
@each([name for name, method in METHODS.items() if method.is_entrywise])
def test_no_data_in_one_matrix_changes_another_under_an_entrywise_method(rng, method):
    a, b = scattered(rng, (4, 3, 70), -12, 8), scattered(rng, (4, 70, 4), -12, 8)
    a[1] *= 2.0**-100
    a[2, 0, 5], b[3, 40, 1] = np.inf, np.nan
    assert_same_bits(method(a, b), np.array([method(*pair) for pair in zip(a, b, strict=True)]))


@each(DEFAULTS)
def test_layout_and_dtype_change_nothing_and_the_operands_are_kept(rng, method):
    wide = rng.uniform(0.2, 1, (2, 20, 20))
    a, b = narrow = wide.astype(float if method.name in FP64_METHODS else np.float32)
    narrow.flags.writeable = a.flags.writeable = b.flags.writeable = False
    expected = method(a, b)
    for x, y in (wide, wide.tolist(), *((layout(a), layout(b)) for layout in LAYOUTS.values())):
        c = method(x, y)
        assert c.flags.c_contiguous
        assert_same_bits(c, expected)
    repeated = np.broadcast_to(a[0], a.shape)
    assert_same_bits(method(repeated, b), method(repeated.copy(), b))


@each(DEFAULTS)
def test_bad_operands_are_refused_as_by_gemm(method):
    with pytest.raises(ValueError, match="inner sizes 2 and 3 differ"):
        method(np.ones((2, 2)), np.ones((3, 2)))
    with pytest.raises(TypeError, match="b is complex"):
        method([1], [1j])
    with pytest.raises(TypeError, match="a is a masked array"):
        method(np.ma.masked_array([1.0], [True]), [1])


@each(IN_FP32)
def test_an_entry_beyond_fp32_is_named(method):
    with pytest.raises(RangeError, match=r"a\[1\] = 1e\+39 is too large for FP32"):
        method([1, 1e39], [1, 1])


@each(ALL)
def test_zero_rows_and_columns_give_zeros(rng, method):
    a, b = moderate(rng, 3, 40), moderate(rng, 40, 3)
    a[1], b[:, 2] = 0, 0
    np.testing.assert_array_equal(method(a, b) == 0, a @ b == 0)
    assert not method(0 * a, b).any()


@each(ALL)
@pytest.mark.parametrize("special", [np.inf, -np.inf, np.nan])
def test_inf_and_nan_stay_in_their_rows_and_columns(rng, method, special):
    a, b = moderate(rng, 4, 70), moderate(rng, 70, 5)
    a[1, 3] = b[66, 2] = special
    b[3, 0] = 0
    with np.errstate(all="raise"):
        c = method(a, b)
    with np.errstate(invalid="ignore"):
        ieee = (a[:, :, np.newaxis] * b).sum(axis=1)
    touched = ~np.isfinite(ieee)
    keeps_infinities = method.function in (methods.triton, methods.xla)
    np.testing.assert_array_equal(c[touched], ieee[touched] if keeps_infinities else np.nan)
    assert analysis.relative_error(c[~touched], ieee[~touched]) < 2e-3


@each(IN_UNSCALED_FP16)
def test_an_entry_that_overflows_a_word_is_named(method):
    x = np.ones((2, 3, 3))
    x[0, 0, 0], x[1, 2, 0] = np.inf, -65520
    with pytest.raises(RangeError, match=r"b\[1, 2, 0\] = -65520.0 overflows the high FP16 word"):
        method(np.ones(3), x)
    assert method([65504], [1]) == 65504


def test_the_top_of_fp32_overflows_only_a_word_that_is_rounded_up():
    top = np.finfo(np.float32).max
    assert methods.xla([top], [0.5]) == top / 2
    assert methods.xla([[top], [np.inf]], [0.5], precision="tf32x3")[1] == np.inf
    assert methods.cutlass_3xtf32([-top], [0.25]) == pytest.approx(-top / 4)
    with pytest.raises(RangeError, match="overflows the high TF32 word"):
        methods.triton([top], [0.5])


@each([name for name in METHODS if name not in LIMITED_RANGE])
def test_the_others_cover_the_exponents_of_fp32(rng, method):
    a, b = moderate(rng, 3, 40), moderate(rng, 40, 3)
    assert_same_bits(method(np.ldexp(a, 100), np.ldexp(b, -90)), np.ldexp(method(a, b), 10))
    assert not np.isfinite(method([1e30], [1e30]))


@each([*IN_UNSCALED_FP16, "ape", "quantensor", "mixpert"])
def test_a_row_or_column_too_small_for_the_words_warns_the_caller(rng, method):
    underflowing = moderate(rng, 2, 40) * [[1], [1e-20]]
    with pytest.warns(RangeWarning, match=r"row a\[1, :\] lies wholly below") as caught:
        method.function(underflowing, np.ones(40), **method.options)
    assert [warning.filename for warning in caught] == [__file__]
    with pytest.warns(RangeWarning, match=r"column b\[0, :, 1\] lies wholly below"):
        method(np.ones(40), underflowing.T[np.newaxis])


@pytest.mark.parametrize("setting", ["flush_to_zero", "upward", "toward_zero"])
@pytest.mark.filterwarnings("ignore::sgemmcube.RangeWarning")
def test_the_callers_floating_point_mode_changes_nothing(rng, other_library, setting):  # noqa: F811
    a, b = rng.uniform(-1, 1, (2, 20, 20))
    tiny = scattered(rng, (20, 20), -140, -127, zeros=0)
    tiny_fp64, z = np.ldexp(b, -1030), a + 1j * b

    def results():
        products = [method(a, y) for method in METHODS.values() for y in (b, tiny)]
        products += [method(a, y) for method in FP64_METHODS.values() for y in (b, tiny_fp64)]
        return [*products, methods.complex_product(z, z).view(np.float32)]

    expected, usual = results(), other_library.get()
    unusual = usual | ctypes.c_ulong.in_dll(other_library, setting).value
    other_library.set_on_all_threads(unusual)
    try:
        with np.errstate(all="raise"):
            actual = results()
        assert other_library.get() == unusual
    finally:
        other_library.set_on_all_threads(usual)
    for pair in zip(actual, expected, strict=True):
        assert_same_bits(*pair)


@each(DEFAULTS)
@pytest.mark.parametrize(
    ("side", "k"), [(2, 2**14), pytest.param(200, 700, marks=pytest.mark.slow)]
)
def test_memory_is_a_fixed_multiple_of_the_matrices(rng, method, side, k):
    dtype = float if method.name in FP64_METHODS else np.float32
    a, b = moderate(rng, side, k).astype(dtype), moderate(rng, k, side).astype(dtype)
    tracemalloc.start()
    try:
        c = method(a, b)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert c.nbytes < peak < 16 * (a.nbytes + b.nbytes + c.nbytes)


@pytest.mark.parametrize(
    ("name", "options", "error", "message"),
    [
        ("ootomo_yokota", {"word_format": "bf16"}, ValueError, "choose from 'fp16', 'tf32'"),
        ("ootomo_yokota", {"split_k": 0}, ValueError, "split_k must be at least 1"),
        ("cumpsgemm", {"engine": "a10"}, ValueError, "unknown engine 'a10'"),
        ("cutlass_3xtf32", {"tile_k": 12}, ValueError, "positive multiple of 8, not 12"),
        ("cutlass_3xtf32", {"engine": "v100"}, ValueError, "has no TF32 words"),
        ("triton", {"precision": "bf16x9"}, ValueError, "unknown precision"),
        ("triton", {"block_k": 32.0}, TypeError, "block_k must be an integer"),
        ("xla", {"precision": None}, ValueError, "unknown precision"),
        ("ape", {"word_format": "tf32"}, ValueError, "unknown word_format"),
        ("ozaki_1", {"slices": 0}, ValueError, "slices must be from 1 to 80"),
        ("ozaki_2", {"moduli": 14}, ValueError, "moduli must be from 1 to 13"),
        ("ozaki_1_fp64", {"slices": 81}, ValueError, "slices must be from 1 to 80"),
        ("ozaki_2_fp64", {"moduli": 21}, ValueError, "moduli must be from 1 to 20"),
        ("cutlass_bf16x9", {"engine": "v100"}, ValueError, "has no BF16 words"),
        ("markidis", {"products": 3}, ValueError, "products must be 2 or 4"),
        ("markidis", {"rounding": "away"}, ValueError, "unknown rounding"),
        ("quantensor", {"passes": True}, TypeError, "passes must be an integer"),
        ("quantensor", {"engine": "a10"}, ValueError, "unknown engine"),
        ("mixpert", {"level": 5}, ValueError, "level must be from 1 to 4"),
        ("mixpert", {"error_bound": "1e-3"}, TypeError, "error_bound must be a number"),
        ("mixpert", {"error_bound": np.nan}, ValueError, "no level meets"),
        ("fp8_words", {"word_format": "fp16"}, ValueError, "choose from 'e4m3', 'e5m2'"),
        ("fp8_words", {"engine": "a100"}, ValueError, "has no E4M3 words"),
        ("fp8_words", {"drain": 0}, ValueError, "drain must be at least 1"),
    ],
)
def test_bad_options_are_named_even_with_nothing_to_multiply(name, options, error, message):
    for operand in ([1.0], []):
        with pytest.raises(error, match=message):
            getattr(methods, name)(operand, operand, **options)
    if message != "no level meets":  # which depends on the operands
        with pytest.raises(error, match=message):
            ALL[name].with_options(**options).check()


def test_every_method_has_a_record():
    others = {"complex_product", "ape_choice", "cumpsgemm_choice", "mixpert_choice"}
    assert {*DEFAULTS, "openblas_sgemm"} == set(methods.__all__) - others


@pytest.mark.parametrize(
    ("name", "entry"), [*((name, 1) for name in ALL), ("ape", 1e5), ("cumpsgemm", 0)]
)
def test_a_record_tells_what_its_method_runs(rng, name, entry, monkeypatch):
    method, depths, kinds, k = ALL[name], [], set(), 64
    check_arithmetic, multiply, matmul = mma._check_arithmetic, mma.multiply, np.matmul
    multiply_integers = Int8Product.multiply

    def noting_arithmetic(engine, word_format):
        kinds.add((engine, word_format))
        return check_arithmetic(engine, word_format)

    def noting_depth(product):
        def noted(a, *others, **options):
            depths.append(a.size // 2)
            return product(a, *others, **options)

        return noted

    def noting_terms(product, a, b, terms, *others):
        """These may reach `np.matmul` too, and must be counted once."""
        with monkeypatch.context() as inside:
            inside.setattr(np, "matmul", matmul)
            depths.append(k * len(terms))
            return multiply_integers(product, a, b, terms, *others)

    monkeypatch.setattr(mma, "_check_arithmetic", noting_arithmetic)
    monkeypatch.setattr(mma, "_in_whole_fractals", lambda x, drain: x)
    monkeypatch.setattr(mma, "multiply", noting_depth(multiply))
    monkeypatch.setattr(np, "matmul", noting_depth(matmul))
    monkeypatch.setattr(Int8Product, "multiply", noting_terms)
    a, b = uniform(rng, 2, k) + 2, uniform(rng, k, 3) + 2
    a[0, 0] = entry
    method(a, b)
    record = method.as_run_on(a, b)
    assert (record.name, record.products * k) == (method.name, sum(depths))
    assert kinds == ({(record.engine, record.word_format)} if record.engine else set())
