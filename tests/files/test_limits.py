"""Small files that unpack without end. Each limit is tried as shipped, in the slow tests."""

import gzip
import os
import re
import resource
import signal
import struct
import subprocess
import sys
import zlib

import numpy as np
import pytest
import scipy.io
from files.saving import SAVERS, saved

from sgemmcube._files import dtypes, lines, matlab, npy, safetensors, source

MATRIX_MARKET = b"%%MatrixMarket matrix array real general\n1 1\n"
OCTAVE = b"# name: A\n# type: scalar\n"
HARWELL_BOEING = b"title\n3 1 1 1\nRUA 1 1 1 0\n(2I2) (1I2) (1F3.0)\n 1 2\n 1\n"
COMMAND = [sys.executable, "-m", "sgemmcube", "multiply", "-o", "c.npy"]


@pytest.mark.parametrize("start", [b"", MATRIX_MARKET, OCTAVE, HARWELL_BOEING])
@pytest.mark.parametrize(
    ("filler", "unit"),
    [
        (b"\n", "lines"),
        (b"% 1\n", "lines"),
        (b"1  ", "cells"),
        (b",", "cells"),
        (b"1111", "characters"),
    ],
)
def test_every_text_format_has_the_same_limits(read, refusal, monkeypatch, start, filler, unit):
    monkeypatch.setitem(source.MAX_UNPACKED, unit, 200)
    assert read(gzip.compress(start + b" 5.\n" + b"\n" * 40))[0].tolist() == [[5]]
    assert f"over 200 {unit}" in refusal(gzip.compress(start + filler * 201))


def test_lines_are_whole_across_blocks(read, refusal, monkeypatch):
    monkeypatch.setattr(lines, "BLOCK_SIZE", 7)
    assert read("1.25,-3.5\r\n" * 9)[0].tolist() == [[1.25, -3.5]] * 9
    assert refusal("1.25,-3.5\r\n" * 9 + "\0").startswith("line 10:")


@pytest.mark.parametrize("save", [np.savetxt, np.savez, lambda f, a: scipy.io.savemat(f, {"a": a})])
def test_the_limit_grows_with_the_file(read, refusal, monkeypatch, rng, save):
    zeros, noise = saved(save, np.zeros((100, 100))), saved(save, rng.random((100, 100)))
    assert not read(gzip.compress(zeros))[0].any()
    monkeypatch.setattr(source, "SIZE_FOR_LIMITS", 2**14)
    monkeypatch.setitem(source.MAX_UNPACKED, "bytes", 2**16)
    monkeypatch.setitem(source.MAX_UNPACKED, "characters", 2**16)
    assert "gunzip" in refusal(gzip.compress(zeros))
    assert read(zeros)[0].shape == read(gzip.compress(noise))[0].shape == (100, 100)


def test_a_list_of_arrays_has_a_limit(read, refusal, monkeypatch):
    monkeypatch.setattr(npy, "MAX_DIRECTORY_BYTES", 2**14)
    monkeypatch.setattr(dtypes, "BLOCK_SIZE", 2**12)
    monkeypatch.setattr(safetensors, "MAX_HEADER_BYTES", 2**14)
    monkeypatch.setattr(matlab, "MAX_ARRAYS", 300)
    large, many = {"a": np.ones((100, 100))}, {f"a{i}": np.ones(1) for i in range(400)}
    for save in SAVERS.values():
        assert read(save(large), "m.mat")[0].shape == (100, 100)
        assert re.search("over (16,384 bytes long|300 arrays)", refusal(save(many), "m.mat", "a0"))


@pytest.mark.parametrize(
    ("row", "count", "cause"), [("x,y\n", 10_000, "rows of text"), (",0\n", 16, "name the columns")]
)
def test_the_rows_above_a_table_have_a_limit(read, refusal, row, count, cause):
    assert read(",w\n" * (count < 99) + row * count + "a,.5\nb,.5\n")[0].shape == (2, 1)
    assert cause in refusal(",w\n" + row * (count + 2) + "a,.5\nb,.5\n")


def test_a_row_of_endless_labels_is_no_row_of_numbers(refusal):
    assert "no numbers" in refusal("x," * 1000 + "1\n")


def test_a_copy_has_a_limit(refusal, monkeypatch):
    monkeypatch.setattr(source, "MAX_COPY_BYTES", 100)
    assert "neither gzipped nor a pipe" in refusal(gzip.compress(saved(np.savez, np.ones(1))))


def bomb(start, filler, mebibytes=4096):
    """Return a gzip file of `start`, and then `filler` over and over."""
    return gzip.compress(start) + gzip.compress(filler * (2**22 // len(filler))) * (mebibytes // 4)


def matlab_fields(count):
    """Return a compressed MATLAB file of one struct, with so many empty fields."""
    content = saved(scipy.io.savemat, {"s": {}})
    names = struct.pack("<2i", 1, count) + b"x" * count
    packed = zlib.compress(content[128:-8] + names + struct.pack("<2i", 14, 0) * count)
    return content[:128] + struct.pack("<2i", 15, len(packed)) + packed


def zip_directory(mebibytes):
    """Return a gzipped zip file that is all directory."""
    entry = b"PK\1\2" + bytes(24) + b"\x12" + bytes(17) + b"a" * 14 + b".npy"
    end = b"PK\5\6" + struct.pack("<4H2IH", 0, 0, 1, 1, mebibytes * 2**20, 4, 0)
    return bomb(b"PK\3\4", entry, mebibytes) + gzip.compress(end)


BOMBS = {
    "one row": (lambda: bomb(b"", b"1,", 100), "cells"),
    "one cell": (lambda: bomb(b"", b"1"), "characters"),
    "blank lines": (lambda: bomb(b"1,2\n", b"\n", 8), "lines"),
    "comments": (lambda: bomb(b"1,2\n", b"# " + b"x" * 999 + b"\n"), "characters"),
    "rows": (lambda: bomb(b"", b"1,2\n"), "lines"),
    "Matrix Market": (lambda: bomb(MATRIX_MARKET, b"%\n"), "lines"),
    "npz": (lambda: bomb(b"PK\3\4", b"\0"), "bytes"),
    "directory": (lambda: zip_directory(400), "list of arrays"),
    "fields": (lambda: matlab_fields(2**22), "262,144 arrays"),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", BOMBS)
def test_a_bomb_is_refused_in_little_memory(tmp_path, name):
    def limit_resources():
        resource.setrlimit(resource.RLIMIT_AS, (2**31, 2**31))
        resource.setrlimit(resource.RLIMIT_CPU, (30, 30))

    make, cause = BOMBS[name]
    (tmp_path / "m").write_bytes(make())
    run = subprocess.run(
        [*COMMAND, "m", "m"],
        cwd=tmp_path,
        env={**os.environ, "OPENBLAS_NUM_THREADS": "1"},
        preexec_fn=limit_resources,
        capture_output=True,
        text=True,
        check=False,
    )
    assert (run.returncode, run.stderr.count("\n")) == (2, 1)
    assert cause in run.stderr


@pytest.mark.slow
def test_a_reader_that_is_killed_leaves_no_copy(tmp_path):
    (folder := tmp_path / "temporary").mkdir()
    program = "from sgemmcube._files import read_matrix; read_matrix('/dev/stdin')"
    environment = {**os.environ, "TMPDIR": str(folder)}
    with subprocess.Popen(
        [sys.executable, "-c", program], stdin=subprocess.PIPE, env=environment
    ) as reader:
        reader.stdin.write(b"PK\3\4" + bytes(2**22))  # returns once most of it has been copied
        reader.stdin.flush()
        reader.terminate()
        assert reader.wait() == -signal.SIGTERM
    assert not any(folder.iterdir())
