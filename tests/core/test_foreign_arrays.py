"""Tensors, data frames, files mapped twice, and other arrays as this field has them."""

import mmap
import sys
import tracemalloc

import numpy as np
import pytest
from support import assert_same_bits, uniform

import sgemmcube
from sgemmcube import gemm
from sgemmcube._host import overlap


@pytest.fixture
def torch():
    return pytest.importorskip("torch")


@pytest.fixture
def pd():
    return pytest.importorskip("pandas")


@pytest.mark.slow
@pytest.mark.parametrize("dtype", ["bfloat16", "float8_e4m3fn", "float8_e5m2", "float8_e4m3fnuz"])
def test_narrow_tensors_are_taken_by_their_values(rng, torch, dtype):
    weights = torch.nn.Parameter(torch.from_numpy(uniform(rng, 20, 30)).to(getattr(torch, dtype)))
    values = np.array(weights.tolist(), np.float32)
    expected = gemm(values, values.T)
    assert_same_bits(gemm(weights, weights.T), expected)
    assert_same_bits(gemm(list(weights), weights.T), expected)
    assert_same_bits(sgemmcube.split(weights)[0], sgemmcube.split(values)[0])


@pytest.mark.slow
def test_half_parameters_are_still_words(torch):
    words = torch.nn.Parameter(torch.ones(2, 2, dtype=torch.float16))
    assert (sgemmcube.mma(words, words) == 2).all()
    with pytest.raises(TypeError, match=r"not torch\.bfloat16"):
        sgemmcube.reconstruct(words.bfloat16(), words)


@pytest.mark.slow
def test_a_lazily_negated_tensor(torch):
    assert gemm(torch.tensor([2j, 3j]).conj().imag, [1, 1]) == -5


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Sparse")
def test_tensors_without_dense_real_values_are_named(torch):
    ones = torch.ones(2, 2)
    for tensor, cause in [
        (ones.to_sparse(), "a is sparse"),
        (ones.to_sparse_csr(), "a is sparse"),
        ((1j * ones).conj(), "a is complex"),
        (ones.bfloat16().to("meta"), "a cannot be read as an array on the CPU"),
    ]:
        with pytest.raises(TypeError, match=cause):
            gemm(tensor, ones)


@pytest.mark.parametrize(
    "dtypes", ["Float32 Float32", "Float64 Float64", "Float64 float32", "Int64 boolean", "f8 bool"]
)
def test_nullable_and_mixed_columns(rng, pd, dtypes):
    first, second = dtypes.split()
    values = np.array([[3, 1], [-7, 0], [2049, 1]]) + (first != "Int64") * np.array([0.1, 0])
    frame, b = pd.DataFrame(values).astype({0: first, 1: second}), uniform(rng, 2, 5)
    assert_same_bits(gemm(frame, b), gemm(values, b))
    for column in (frame[0], frame[0].array, pd.Index(frame[0])):
        assert_same_bits(gemm(column, values), gemm(values[:, 0], values))


@pytest.mark.parametrize("dtype", ["Float32", "Float64", "Int64", "boolean"])
def test_a_missing_entry_is_nan(pd, dtype):
    frame = pd.DataFrame([[1, None], [1, 1]], dtype=dtype)
    assert_same_bits(gemm(frame, [1, 1]), np.float32([np.nan, 2]))
    assert np.isnan(gemm(frame[1], [1, 1]))


def test_a_column_of_text_is_never_parsed(pd):
    frame = pd.DataFrame({"x": pd.array([1.5], "Float64"), "y": ["2"]})
    with pytest.raises(TypeError, match="not a real numeric one"):
        gemm(frame, [1, 1])


def test_a_label_does_not_make_a_table_sparse(pd):
    frame = pd.DataFrame({"nnz": [1.0, 2.0], "is_sparse": [True, True]})
    assert gemm(frame, [1, 10]).tolist() == [11, 12]
    assert gemm(pd.Series({"nnz": 3.0}), [2]) == 6


def mapped(path, side, first_row=0, mode="r+"):
    return np.memmap(path, np.float32, mode, 4 * side * first_row, (side, side))


def mapped_without_numpy(path, side):
    with path.open("r+b") as file:
        return np.ndarray((side, side), np.float32, mmap.mmap(file.fileno(), 0))


@pytest.mark.parametrize(
    ("side", "how"),
    [(400, "twice"), *((1024, how) for how in ("twice", "private", "link", "bare", "unlisted"))],
)
def test_out_may_be_another_mapping_of_an_operands_file(rng, tmp_path, monkeypatch, side, how):
    path, link = tmp_path / "a", tmp_path / "link"
    uniform(rng, side + 100, side).tofile(path)
    link.hardlink_to(path)
    a = mapped(link if how == "link" else path, side, mode="c" if how == "private" else "r")
    out = mapped_without_numpy(path, side) if how == "bare" else mapped(path, side, 100)
    if how == "unlisted":
        monkeypatch.setattr(overlap, "_MAPPINGS", tmp_path / "absent")
    expected = gemm(a, a)
    assert_same_bits(np.asarray(gemm(a, a, out=out)), expected)


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux")
@pytest.mark.parametrize(("name", "first_row"), [("c", 0), ("a", 1024)])
def test_a_mapped_out_that_overlaps_nothing_needs_no_copy(rng, tmp_path, name, first_row):
    uniform(rng, 2048, 1024).tofile(tmp_path / "a")
    uniform(rng, 1024, 1024).tofile(tmp_path / "c")
    a, out = mapped(tmp_path / "a", 1024), mapped(tmp_path / name, 1024, first_row)
    tracemalloc.start()
    gemm(a, a, out=out)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < out.nbytes / 2
    assert_same_bits(np.asarray(out), gemm(a, a))


@pytest.mark.parametrize("entry", [np.nan, np.inf])
def test_a_zero_alpha_still_propagates_nan(entry):
    out = np.ones(2, np.float32)
    gemm([[entry], [1]], [1], alpha=0, beta=1, out=out)
    assert_same_bits(out, np.float32([np.nan, 1]))


@pytest.mark.slow
def test_analysis_and_the_reference_take_the_same_arrays(rng, torch, pd):
    weights = torch.nn.Parameter(torch.from_numpy(uniform(rng, 5, 5)).bfloat16())
    values = np.array(weights.tolist(), np.float32)
    for form in (weights, pd.DataFrame(values, dtype="Float32")):
        assert_same_bits(sgemmcube.reference.gemm(form, form), gemm(values, values))
        assert sgemmcube.analysis.advise(form, form) == sgemmcube.analysis.advise(values, values)


@pytest.mark.parametrize("policy", ["check", "rescale"])
@pytest.mark.parametrize("b_shape", [(3,), (3, 2), (5, 3, 2)])
def test_stacks_take_as_many_axes_as_matmul(rng, b_shape, policy):
    def assert_same(c, expected):
        assert c.shape == expected.shape
        assert_same_bits(c.ravel(), expected.ravel())

    a = rng.integers(1, 9, (4, *[1] * 61, 2, 3)).astype(np.float32)
    b = rng.integers(1, 9, b_shape).astype(np.float32)
    assert_same(sgemmcube.mma(a.astype("f2"), b.astype("f2")), a @ b)
    assert_same(gemm(a, b, range_policy=policy), a @ b)
    # The reference needs one axis for itself.
    assert_same(sgemmcube.reference.gemm(a[0], b, range_policy=policy), a[0] @ b)
