"""MATLAB files as each version wrote them, and damaged ones."""

import re
import struct
import zlib
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from files.saving import saved
from numpy.testing import assert_array_equal

from sgemmcube._files import read_contents
from sgemmcube._host import memory

A = np.float32([[1.5, 2, 0], [0, 3.25, -4]])
PROBLEM = {
    "name": "small",
    "cell": np.array([A, "text"], object),
    "empty": {},
    "complex": A * 1j,
    "sparse": scipy.sparse.csc_array(A.astype(np.float64)),
    "A": A,
}


def mat(**variables):
    return saved(scipy.io.savemat, variables)


def words(*values):
    return struct.pack(f"<{len(values)}i", *values)


def compressed(content):
    packed = zlib.compress(content[128:])
    return content[:128] + words(15, len(packed)) + packed


def full_arrays(name, value):
    """Yield the real arrays in a variable from SciPy, under the names that we give them."""
    if scipy.sparse.issparse(value):
        value = value.toarray()
    if type(value) is np.ndarray and value.dtype.kind in "biuf":
        yield name, value
    elif type(value) is np.ndarray and value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from full_arrays(f"{name}.{field}", value[field].item())


@pytest.mark.filterwarnings("ignore")
def test_files_from_many_versions_of_matlab_read_as_in_scipy():
    paths = sorted((Path(scipy.io.matlab.__file__).parent / "tests/data").glob("*.mat"))
    if not paths:
        pytest.skip("this build of SciPy has no test data")
    compared = 0
    for path in paths:
        try:
            variables = scipy.io.loadmat(path)
        except Exception:
            continue
        for variable, value in variables.items():
            for name, expected in full_arrays(variable, value):
                if not re.search(r"^__|\._\d", name):  # names that SciPy makes up
                    stored = read_contents(f"{path}:{name}", {"axes": "numpy"}).stored
                    assert_array_equal(stored, expected, f"{path.name}:{name}")
                    compared += 1
    assert compared > 50


def test_whole_doubles_are_not_quantized(read):
    """MATLAB stores a double whose values are small integers as bytes."""
    content = mat(a=np.uint8([[1, 2]]), scale=2.0).replace(words(6, 8, 9), words(6, 8, 6))
    assert read(content, "m.mat", "a")[0].tolist() == [[1, 2]]


def test_a_wrong_checksum_is_noticed(refusal, rng):
    content = bytearray(compressed(mat(a=rng.random((200, 200)))))
    content[-1] ^= 1
    assert "incorrect data check" in refusal(bytes(content), "m.mat")


@pytest.mark.parametrize("pack", [bytes, compressed])
def test_a_field_is_found_behind_every_class(read, pack):
    assert_array_equal(read(pack(mat(Problem=PROBLEM)), "m.mat")[0], A, strict=True)


@pytest.mark.parametrize("pack", [bytes, compressed])
@pytest.mark.parametrize(
    ("value", "valid", "corrupt", "cause"),
    [
        (A, words(7, 24), words(0, 24), "the type 0"),
        (A, words(7, 24), words(14, 24), "the type 14"),
        (A, words(7, 24), words(7000, 24), "the type 7000"),
        (A, words(7, 24), words(7, 2**30), "1073741824 bytes"),
        (A, words(7, 24), words(7, 32), "ends too soon"),
        (A, words(2, 3), words(-1, 3), "negative size"),
        (A, words(2, 3), words(2, 2), "cannot reshape"),
    ],
)
def test_corrupt_tags_are_named(refusal, pack, value, valid, corrupt, cause):
    content = mat(Problem=value)
    assert valid in content
    message = refusal(pack(content.replace(valid, corrupt, 1)), "m.mat")
    assert message.startswith("the MATLAB file is truncated or damaged")
    assert cause in message


ROWS, STARTS = words(5, 16, 0, 0, 1, 1), words(5, 16, 0, 1, 3, 4)


@pytest.mark.parametrize("dtype", [np.float64, bool])
@pytest.mark.parametrize(
    ("valid", "corrupt"),
    [
        (ROWS, words(5, 16, 0, -1, 1, 1)),
        (ROWS, words(5, 16, 0, 0, 1, 2)),
        (ROWS, words(5, 16, 0, 0, 2**31 - 1, 1)),
        (ROWS, words(7, 16) + struct.pack("<4f", 0, 0, 1.5, 1)),
        (ROWS, words(12, 16) + struct.pack("<2q", 2**32, 1)),
        (STARTS, words(5, 16, 1, 1, 3, 4)),
        (STARTS, words(5, 16, 0, 3, 1, 4)),
        (STARTS, words(5, 16, 0, 2**31 - 1, 3, 4)),
        (STARTS, words(5, 16, 0, 1, 3, 0)),
        (STARTS, words(5, 16, 0, 1, 3, -1)),
        (STARTS, words(5, 16, 0, 1, 3, 5)),
    ],
)
def test_wrong_rows_and_column_starts_are_refused(refusal, dtype, valid, corrupt):
    content = mat(a=scipy.sparse.csc_array(A.astype(dtype)))
    assert valid in content
    assert "damaged" in refusal(content.replace(valid, corrupt), "m.mat")


@pytest.mark.parametrize("row", [0, -1, 1.5, 3, np.nan, 1e300])
def test_a_wrong_row_in_version_4_is_refused(refusal, row):
    variables = {"a": scipy.sparse.csc_array(A.astype(np.float64))}
    content = saved(partial(scipy.io.savemat, format="4"), variables)
    rows = struct.pack("<5d", 1, 1, 2, 2, 2)
    assert rows in content
    assert "damaged" in refusal(content.replace(rows, struct.pack("<d", row) + rows[8:]), "m.mat")


def test_a_matrix_is_found_beside_an_opaque_object(read):
    names = b"".join(words(2**16 + 1) + letter.ljust(4, b"\0") for letter in (b"s", b"M", b"c"))
    opaque = words(6, 8, 17, 0) + names + mat(x=np.uint32([[1]]))[128:]
    content = mat(a=A)
    content = content[:128] + words(14, len(opaque)) + opaque + content[128:]
    assert_array_equal(read(content, "m.mat")[0], A, strict=True)


def test_version_4_cannot_lead_back_to_its_start(refusal):
    assert "runs past the end" in refusal(words(50, -22, 1, 0, 2) + b"a\0", "m.mat")


@pytest.mark.parametrize("pack", [bytes, compressed])
def test_only_the_field_that_is_named_needs_memory(read, refusal, monkeypatch, pack):
    monkeypatch.setattr(memory, "memory_limit", lambda: 2**20)
    content = pack(mat(s={"large": np.zeros((400, 400)), "A": A}))
    assert refusal(content, "m.mat", "s.large").startswith("the shape (400, 400) needs")
    assert_array_equal(read(content, "m.mat", "s.A")[0], A)
    assert "'s.large' (double 400x400)" in refusal(content, "m.mat")


@pytest.mark.slow
def test_any_corrupt_tag_is_read_or_refused(read):
    content, refused = mat(Problem=PROBLEM), 0
    for place in range(128, len(content), 4):
        for word in (0, 2**28):
            try:
                read(content[:place] + words(word) + content[place + 4 :], "m.mat")
            except ValueError:
                refused += 1
    assert refused > 50
