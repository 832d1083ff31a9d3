"""MATLAB files that would crash SciPy, hold it for ever, or fill the memory."""

import struct
import zlib

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from files.saving import saved
from numpy.testing import assert_array_equal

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


@pytest.fixture
def no_loading(monkeypatch):
    for name in ("loadmat", "whosmat"):
        monkeypatch.setattr(scipy.io, name, lambda *_, **__: pytest.fail("SciPy got the file"))


@pytest.mark.parametrize("pack", [bytes, compressed])
def test_a_field_is_found_behind_every_class(read, pack):
    assert_array_equal(read(pack(mat(Problem=PROBLEM)), "m.mat")[0], A, strict=True)


@pytest.mark.usefixtures("no_loading")
@pytest.mark.parametrize("pack", [bytes, compressed])
@pytest.mark.parametrize(
    ("value", "valid", "corrupt", "cause"),
    [
        (A, words(7, 24), words(0, 24), "the type 0"),
        (A, words(7, 24), words(14, 24), "the type 14"),
        (A, words(7, 24), words(7000, 24), "the type 7000"),
        (A, words(7, 24), words(7, 2**30), "ends too soon"),
        (A, words(2, 3), words(-1, 3), "negative size"),
        (PROBLEM, words(9, 32), words(8, 32), "the type 8"),
        (PROBLEM, words(5, 8, 1, 2), words(5, 8, 2**30, 2), "ends too soon"),
        ({"A": A, "empty": {}}, words(8, 1, 1, 1, 0), words(8, 2**29, 1, 1, 0), "has no field"),
    ],
)
def test_corrupt_tags_never_reach_scipy(refusal, pack, value, valid, corrupt, cause):
    content = mat(Problem=value)
    assert valid in content
    message = refusal(pack(content.replace(valid, corrupt, 1)), "m.mat")
    assert message.startswith("the MATLAB file is truncated or damaged")
    assert cause in message


def test_a_matrix_is_found_beside_an_opaque_object(read):
    names = b"".join(words(2**16 + 1) + letter.ljust(4, b"\0") for letter in (b"s", b"M", b"c"))
    opaque = words(6, 8, 17, 0) + names + mat(x=np.uint32([[1]]))[128:]
    content = mat(a=A)
    content = content[:128] + words(14, len(opaque)) + opaque + content[128:]
    assert_array_equal(read(content, "m.mat")[0], A, strict=True)


@pytest.mark.usefixtures("no_loading")
def test_version_4_cannot_lead_back_to_its_start(refusal):
    assert "runs past the end" in refusal(words(50, -22, 1, 0, 2) + b"a\0", "m.mat")


@pytest.mark.usefixtures("no_loading")
@pytest.mark.parametrize("pack", [bytes, compressed])
@pytest.mark.parametrize(
    ("selector", "subject"), [("s.large", "the shape (400, 400)"), ("s.A", "the whole of 's'")]
)
def test_a_struct_is_refused_before_it_is_loaded(refusal, monkeypatch, pack, selector, subject):
    monkeypatch.setattr(memory, "memory_limit", lambda: 2**20)
    content = pack(mat(s={"A": A, "large": np.zeros((400, 400))}))
    assert refusal(content, "m.mat", selector).startswith(f"{subject} needs")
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
