"""Files that hold named arrays: .npz, safetensors and MATLAB's."""

import gzip
import json
import struct

import ml_dtypes
import numpy as np
import pytest
import safetensors.numpy
import scipy.io
import scipy.sparse
from files.saving import SAVERS, saved
from numpy.testing import assert_array_equal

A = np.float32([[1.5, 2, 0], [0, 3.25, -4]])
SPARSE = scipy.sparse.csc_array(A.astype(np.float64))
each_container = pytest.mark.parametrize("name", SAVERS)


def mat(**variables):
    return saved(scipy.io.savemat, variables)


def tensor(dtype, shape, data):
    header = json.dumps({"w": {"dtype": dtype, "shape": shape, "data_offsets": [0, len(data)]}})
    return struct.pack("<Q", len(header)) + header.encode() + data


@each_container
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_name_picks_an_array_and_one_alone_needs_none(read, name, pack):
    both = pack(SAVERS[name]({"a": A, "float16": -A.T.copy()}))
    assert_array_equal(read(both, name, "a")[0], A, strict=True)
    assert_array_equal(read(both, name, "float16")[0], -A.T, strict=True)
    matrix, notes = read(pack(SAVERS[name]({"a": A})), name)
    assert_array_equal(matrix, A, strict=True)
    assert notes == []


@each_container
@pytest.mark.parametrize(("selector", "cause"), [(None, "several"), ("c", "no array is named 'c'")])
def test_otherwise_the_arrays_are_listed(refusal, name, selector, cause):
    message = refusal(SAVERS[name]({"a": A, "b": A[:1]}), name, selector)
    assert message.startswith(cause)
    for part in (f"{name}:NAME", "'a' (", " 2x3)", "'b' (", " 1x3)"):
        assert part in message


@each_container
def test_truncation_anywhere_is_refused(refusal, name):
    content = SAVERS[name]({"a": A})
    for length in range(21, len(content), 2):  # 128 bytes are a valid MATLAB file, of no variable
        assert "truncated" in refusal(content[:length], name)


@pytest.mark.parametrize("name", ["m.npz", "m.safetensors"])
def test_both_names_may_have_colons(read, name):
    content = SAVERS[name]({"dense/kernel:0": A, "b": -A})
    assert_array_equal(read(content, f"12:30{name}", "dense/kernel:0")[0], A)


def test_a_file_of_the_whole_name_comes_first(read):
    read(SAVERS["m.npz"]({"a": A}), "m.npz")
    assert read("7\n", "m.npz:a")[0].tolist() == [[7]]


@pytest.mark.parametrize(
    ("dtype", "data", "values"),
    [
        ("BF16", b"\xc0\x3f\x80\xff", [1.5, -np.inf]),
        ("F16", b"\x00\x3e\x01\x00", [1.5, 2**-24]),
        ("F8_E4M3", b"\x7e\x81", [448, -(2**-9)]),
        ("F8_E5M2", b"\x7b\x7c", [57344, np.inf]),
        ("I8", b"\xff\x02", [-1, 2]),
    ],
)
def test_safetensors_of_narrow_dtypes(read, dtype, data, values):
    assert read(tensor(dtype, [1, 2], data), "any.name")[0].tolist() == [values]


@pytest.mark.parametrize("dtype", [np.int8, ml_dtypes.float8_e4m3fn])
@pytest.mark.parametrize(
    ("sibling", "is_scale"),
    [
        *((f"fc.{x}", True) for x in ("weight_scale", "weight_scale_inv", "scale_weight", "scale")),
        *((f"fc.{x}", True) for x in ("scales", "weights_scaling_factor", "SCB", "weight.absmax")),
        *((f"fc.{x}", False) for x in ("input_scale", "bias_scale", "norm.scale", "zeros")),
        ("fc2.weight_scale", False),
    ],
)
def test_a_quantized_array_is_refused_with_its_scale(read, refusal, dtype, sibling, is_scale):
    content = safetensors.numpy.save({"fc.weight": (4 * A).astype(dtype), "fc.bias": A, sibling: A})
    selector = "fc.weight:scale=ignore" if is_scale else "fc.weight"
    if is_scale:
        message = refusal(content, "m.safetensors", "fc.weight")
        assert repr(sibling) in message
        assert message.endswith(f"m.safetensors:{selector}")
    matrix, notes = read(content, "m.safetensors", selector)
    assert_array_equal(matrix, (4 * A).astype(dtype).astype(np.float32))
    assert notes == []


@pytest.mark.parametrize("name", ["m.npz", "m.safetensors", "m.mat"])
def test_floats_have_only_the_scale_that_is_named_after_them(read, refusal, name):
    content = SAVERS[name]({"q": A.astype(np.int8), "w": A, "v": A, "scale": A, "v_scale": A})
    assert read(content, name, "w")[1] == []
    assert "'v_scale'" in refusal(content, name, "v")
    assert "'scale'" in refusal(content, name, "q")
    assert_array_equal(read(content, name, "v:scale=ignore")[0], A)


@pytest.mark.parametrize("own", ["w", "act", "output"])
def test_a_scale_is_found_beside_both_an_array_and_its_original(refusal, own):
    arrays = {own: A, f"{own}_int8": A.astype(np.int8), f"{own}_scale": A, "input_scale": A}
    assert f"scale '{own}_scale';" in refusal(saved(np.savez, **arrays), "m.npz", f"{own}_int8")


@pytest.mark.parametrize("dtype", [np.float32, np.uint8])
def test_scaled_data_are_no_scale(read, dtype):
    arrays = {"x": A.astype(np.int8).astype(dtype), "x_scaled": A, "rescaled": A}
    assert read(saved(np.savez, **arrays), "m.npz", "x")[1] == []


def test_gguf_is_named_with_a_way_to_convert_it(refusal):
    message = refusal(b"GGUF" + struct.pack("<IQQ", 3, 0, 0), "m.gguf")
    assert message.startswith("this is a GGUF file")
    assert "gguf.dequantize" in message


@pytest.mark.parametrize("dtype", ["bfloat16", "float8_e4m3fn"])
def test_a_dtype_that_numpy_lost_can_be_given(read, refusal, dtype):
    array = A.astype(getattr(ml_dtypes, dtype))
    npy, npz = saved(np.save, array), saved(np.savez, w=array, b=A)
    assert refusal(npy, "m.npy").endswith(f"m.npy:{dtype}")
    assert refusal(npz, "m.npz", "w").endswith(f"m.npz:w:{dtype}")
    assert_array_equal(read(npy, "m.npy", dtype)[0], A, strict=True)
    assert_array_equal(read(npz, "m.npz", f"w:{dtype}")[0], A, strict=True)
    bits = saved(np.savez, array.view(f"u{array.itemsize}"))
    assert_array_equal(read(bits, "m.npz", dtype)[0], A, strict=True)


def test_e5m2_has_a_descriptor_of_its_own(read):
    array = A.astype(ml_dtypes.float8_e5m2)
    assert_array_equal(read(saved(np.save, array))[0], array.astype(np.float32), strict=True)


@pytest.mark.parametrize("stored", ["f2", "i4", ">u2"])
def test_other_values_are_never_taken_for_bits(refusal, stored):
    content = saved(np.save, np.ones(2, stored))
    assert "cannot be the bits of bfloat16" in refusal(content, "m.npy", "bfloat16")


@pytest.mark.parametrize("layout", ["csr", "csc", "coo", "bsr", "dia"])
def test_sparse_npz(read, layout):
    matrix, notes = read(saved(scipy.sparse.save_npz, SPARSE.asformat(layout)), "m.npz")
    assert_array_equal(matrix, A, strict=True)
    assert notes == []


def test_repeated_entries_are_added_before_they_are_rounded(read):
    repeats = scipy.sparse.coo_array(([1 + 2.0**-30, -1], ([0, 0], [1, 1])), (1, 2))
    matrix, notes = read(saved(scipy.sparse.save_npz, repeats), "m.npz")
    assert matrix.tolist() == [[0, 2.0**-30]]
    assert "added up" in notes[0]


def test_matlab_structs(read):
    problem = mat(Problem={"name": "small", "A": SPARSE, "id": 7, "aux": {"c": -A}})
    matrix, notes = read(problem, "m.mat")
    assert_array_equal(matrix, A, strict=True)
    assert notes == ["read 'Problem.A', and skipped the rest"]
    assert_array_equal(read(problem, "m.mat", "Problem.aux.c")[0], -A)


def test_matlab_classes(read):
    content = mat(flags=A > 0, counts=A.astype(np.int16), sparse=SPARSE)
    assert_array_equal(read(content, "m.mat", "flags")[0], A > 0)
    assert_array_equal(read(content, "m.mat", "counts")[0], np.trunc(A))
    assert_array_equal(read(content, "m.mat", "sparse")[0], A)


@pytest.mark.parametrize("shape", [(2, 2, 2), (2, 3, 4, 5)])
def test_matlab_keeps_its_pages_on_the_last_axes(read, refusal, rng, shape):
    array = rng.random(shape, np.float32)
    from_scipy = mat(a=array)
    from_matlab = b"MATLAB 5.0 MAT-file, Platform: GLNXA64".ljust(116) + from_scipy[116:]
    for stack, _ in read(from_matlab, "m.mat"), read(from_scipy, "m.mat", "axes=matlab"):
        assert stack.shape == shape[2:] + shape[:2]
        for page in np.ndindex(shape[2:]):
            assert_array_equal(stack[page], array[:, :, *page])
    assert "m.mat:axes=matlab" in refusal(from_scipy, "m.mat")
    for content in (from_scipy, from_matlab):
        assert_array_equal(read(content, "m.mat", "a:axes=numpy")[0], array)


def csr(indices, indptr, shape=(2, 3), data=(1.0, 2.0)):
    return saved(np.savez, format="csr", shape=shape, data=data, indices=indices, indptr=indptr)


HUGE = 2**31 - 1
FAULTY = [
    (csr([0, 10**6], [0, 1, 2]), None, "the sparse matrix is damaged"),
    (csr([0, 1], [0, 10**6, 0]), None, "the sparse matrix is damaged"),
    (csr([0, 1], [0, 1, 2], (2, 10**15)), None, "GiB of memory"),
    (csr([0, 2], [0, 1, 2], data=[1, 1e300]), None, "entry [1, 2]: 1e+300 is too large"),
    (csr([0, 1], [0, 1, 2], data=[1, 1j]), None, "complex128, not real"),
    (csr([0, 1], [0, 1, 2], data=[1, None]), None, "SciPy cannot read"),
    (mat(a=A * 1j), None, "holds complex numbers"),
    (mat(a="text"), None, "no array of numbers"),
    (mat(a="text", b=A), "a", "'a' is of class char"),
    (mat(a=A).replace(struct.pack("<2i", 2, 3), struct.pack("<2i", HUGE, HUGE)), None, "GiB of"),
    (b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM", None, "version 7.3"),
    (b"MATLAB 7.0 MAT-file".ljust(124) + b"\0\2IM", None, "version 7.3"),
    (tensor("F32", [10**9, 10**9], b""), None, "truncated or damaged"),
    (b"1,2\n3,4\n", "a", "leave out ':a'"),
]


@pytest.mark.parametrize(("content", "selector", "cause"), FAULTY, ids=[row[2] for row in FAULTY])
def test_a_fault_is_named(refusal, content, selector, cause):
    assert cause in refusal(content, "m.any", selector)
