import gzip
import io
import os
import pickle
import zipfile

import numpy as np
import pytest
from files.saving import saved
from numpy.testing import assert_array_equal

MATRIX = np.arange(6).reshape(2, 3)


def zipped(name, content, method=zipfile.ZIP_STORED):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", method) as archive:
        archive.writestr(name, content)
    return file.getvalue()


def header_alone(shape):
    fields = {"descr": "<f8", "fortran_order": False, "shape": shape}
    return saved(np.lib.format.write_array_header_1_0, fields)


@pytest.mark.parametrize("dtype", ["<f2", ">f4", "<f8", np.longdouble, "i1", ">u8", bool])
@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("save", [np.save, np.savez, np.savez_compressed])
def test_real_dtypes_and_both_orders(read, dtype, order, save):
    array = MATRIX.astype(dtype, order)
    matrix, notes = read(saved(save, array), "m.npy")
    assert_array_equal(matrix, array.astype(np.float32), strict=True)
    assert notes == []


@pytest.mark.parametrize("version", [(1, 0), (2, 0), (3, 0)])
@pytest.mark.parametrize("shape", [(3,), (0, 3), (2, 3, 4), (300, 300)])
def test_versions_and_shapes_through_gzip(read, rng, version, shape):
    array = rng.random(shape, np.float32)
    content = gzip.compress(saved(np.lib.format.write_array, array, version), 1)
    assert_array_equal(read(content, "m.npy.gz")[0], array, strict=True)


def test_rounding_is_announced(read):
    assert read(saved(np.save, np.array([0.1, 1e-60])))[1] == [
        "values too small for FP32 became zero: 1 of them",
        "rounded float64 to FP32",
    ]


FAULTY = {
    "complex128, not real": saved(np.save, MATRIX * 1j),
    "<U21, not real": saved(np.save, MATRIX.astype("U21")),
    "entry [0, 1]: 1e+300 is too large": saved(np.save, MATRIX * 1e300),
    "truncated after 5 of the 6": saved(np.save, MATRIX)[:-1],
    "more data follows": saved(np.save, MATRIX) * 2,
    "the header is truncated or damaged (shape (-1, 2))": header_alone((-1, 2)),
    "GiB of memory": header_alone((10**9, 10**9)),
    "shape (1000000000000000,) needs": zipped("a.npy", header_alone((10**15,))),
    "unreadable": saved(np.savez, MATRIX).replace(b"PK\1\2-\3-", b"PK\1\2-\3\xff"),
    "unzip it": zipped("a.npy", saved(np.save, MATRIX), zipfile.ZIP_BZIP2),
    "no array": saved(np.savez),
    "Excel workbook": zipped("xl/workbook.xml", ""),
    "PyTorch file": zipped("a/data.pkl", ""),
    "does not start as a .npy": b"1,2\n3,4\n",
}


@pytest.mark.parametrize("cause", FAULTY)
def test_a_fault_is_named(refusal, cause):
    assert cause in refusal(FAULTY[cause], "m.npy")


@pytest.mark.parametrize(
    "content",
    [saved(np.save, MATRIX), saved(np.savez_compressed, MATRIX), gzip.compress(b"1,2\n3,4\n")],
    ids=["npy", "npz", "gzip"],
)
def test_truncation_anywhere_is_refused(refusal, content):
    for length in range(8, len(content)):
        assert "truncated" in refusal(content[:length])


def test_damage_in_a_compressed_archive_is_refused(read, refusal):
    content = zipped("a.npy", saved(np.save, MATRIX), zipfile.ZIP_DEFLATED)
    assert_array_equal(read(content)[0], MATRIX)
    for place in range(50, 100, 5):
        assert refusal(content[:place] + b"\xff\xff" + content[place + 2 :])


def test_nothing_is_unpickled(refusal, tmp_path):
    class MakesAFolder:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "ran"),)

    array = np.array([MakesAFolder()])
    for content in (saved(np.save, array), saved(np.savez, array), pickle.dumps(array)):
        assert "pickle" in refusal(content, "m.npy")
    assert not (tmp_path / "ran").exists()
