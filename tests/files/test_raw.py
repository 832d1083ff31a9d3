import gzip

import ml_dtypes
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from sgemmcube._files import matrix_writer, read_matrix
from sgemmcube.ascend import to_fractal

A = np.float32([[1.5, 2, 0], [0, 3.25, -4]])
HALVES = A.astype("<f2").tobytes()


@pytest.fixture(autouse=True)
def _empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(argument, matrix):
    with matrix_writer(argument) as writer:
        writer(np.asarray(matrix, np.float32))


@pytest.mark.parametrize(
    ("name", "content", "value"),
    [
        ("float16", b"\x00\x3e", 1.5),
        ("FP16", b"\x00\x3e", 1.5),
        ("bf16", b"\xc0\x3f", 1.5),
        ("float32", b"\0\0\xc0\x3f", 1.5),
        ("float64", b"\0\0\0\0\0\0\xf8\x3f", 1.5),
        ("float8_e4m3fn", b"\x7e", 448),
        ("float8_e5m2", b"\x7b", 57344),
        ("int8", b"\xfe", -2),
        ("uint16", b"\x1f\x8b", 0x8B1F),  # gzip's mark
    ],
)
def test_bytes_in_and_out(read, tmp_path, name, content, value):
    matrix, notes = read(content * 2, "x.bin", f"{name}:1x2")
    assert_array_equal(matrix, np.float32([[value, value]]), strict=True)
    assert notes == []
    write(f"y.bin:{name}", matrix)
    assert (tmp_path / "y.bin").read_bytes() == content * 2


@pytest.mark.parametrize("layout", ["zZ", "nZ", "zN"])
@pytest.mark.parametrize("shape", [(20, 35), (2, 16, 17)])
@pytest.mark.parametrize("dtype", [np.float16, np.float32, ml_dtypes.bfloat16])
def test_fractal_layouts(rng, tmp_path, layout, shape, dtype):
    values = rng.standard_normal(shape).astype(dtype)
    argument = f"x.bin:{values.dtype}:{'x'.join(map(str, shape))}:{layout}"
    write(argument, values)
    assert (tmp_path / "x.bin").read_bytes() == to_fractal(values, layout).tobytes()
    matrix, notes = read_matrix(argument)
    assert_array_equal(matrix, values.astype(np.float32), strict=True)
    assert notes == []


def test_values_in_the_padding_are_skipped_only_if_told(read, refusal):
    content = np.ones(256, "<f2").tobytes()
    assert refusal(content, "x.bin", "float16:2x3:zN").endswith("2x3:zN:padding=ignore")
    assert_array_equal(read(content, "x.bin", "float16:2x3:zN:padding=ignore")[0], np.ones((2, 3)))


def test_rows_come_first_and_bare_bin_is_float32(tmp_path):
    write("c.bin.gz", np.asfortranarray(A))
    assert gzip.decompress((tmp_path / "c.bin.gz").read_bytes()) == A.astype("<f4").tobytes()
    assert_array_equal(read_matrix("c.bin.gz:float32:2x3")[0], A)


@pytest.mark.parametrize("name", ["x.bin", "x.dat", "x"])
def test_raw_values_without_a_shape_get_the_spelling(refusal, rng, name):
    for content in (HALVES, np.ones(6, "<f2").tobytes(), rng.random(500).astype("<f2").tobytes()):
        for selector in (None, "float16", "2x3"):
            assert "FILE:DTYPE:RxC" in refusal(content, name, selector)


def test_a_bin_that_passes_for_text_is_refused(refusal):
    assert "FILE:DTYPE:RxC" in refusal(b"8888", "x.bin")  # four ones in FP8


@pytest.mark.parametrize(
    ("selector", "cause"),
    [
        ("float16:2x4", "takes 16 bytes, but the file has 12; raw values are named FILE:DTYPE:RxC"),
        ("float16:2x2", "takes 8 bytes, but the file has 12"),
        ("float16:2x3:zN", "takes 512 bytes"),
        ("half:2x3", "the dtype 'half' is none of float16, "),
        ("float16:2x3:NZ", "unknown layout 'NZ'"),
        ("int8:3x4:zN", "a device does not store int8 in fractals"),
    ],
)
def test_a_wrong_description_is_named(refusal, selector, cause):
    assert cause in refusal(HALVES, "x.bin", selector)


@pytest.mark.parametrize(
    ("shape", "cause"),
    [("2x2", "has more"), ("2x4", "truncated after 6"), (f"{10**9}x{10**9}", "GiB of memory")],
)
def test_a_stream_is_measured_as_it_is_read(refusal, shape, cause):
    assert cause in refusal(gzip.compress(HALVES), "x.bin.gz", f"float16:{shape}")


def test_writing_rounds_to_nearest_even_and_keeps_inf_and_nan():
    write("c.bin:float16", [[2049, 2051, -np.inf, np.nan]])
    assert_array_equal(np.fromfile("c.bin", "<f2"), [2048, 2052, -np.inf, np.nan])


@pytest.mark.parametrize(
    ("argument", "value", "cause"),
    [
        ("c.bin:float16", 65520, r"entry \[0, 1\]: float16 cannot hold 65520"),
        ("c.bin:float8_e4m3fn", 480, "cannot hold 480"),
        ("c.bin:float8_e4m3fn", np.inf, "cannot hold inf"),
        ("c.bin:int8", 0.5, "cannot hold 0.5"),
        ("c.bin:int32", 2**31, "cannot hold"),
        ("c.bin:float16:2x2", 1, "the matrix is 1x2, not 2x2"),
        ("c.bin:float16:NZ", 1, "unknown layout"),
        ("c.bin:half", 1, "FILE:DTYPE"),
        ("c.npy:float16", 1, "for raw values"),
    ],
)
def test_a_refusal_keeps_the_old_file(tmp_path, argument, value, cause):
    (tmp_path / "c.bin").write_text("old")
    with pytest.raises(ValueError, match=cause):
        write(argument, [[1, value]])
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_a_colon_may_be_part_of_a_name():
    write("12:30.npy", A)
    write("12:30.bin:float16", A)
    assert_array_equal(read_matrix("12:30.npy")[0], A)
    assert_array_equal(read_matrix("12:30.bin:float16:2x3")[0], A)
