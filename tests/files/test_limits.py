"""Small files that unpack without end. Each limit is tried as shipped, in the slow tests."""

import gzip
import os
import resource
import signal
import struct
import subprocess
import sys
import zlib

import numpy as np
import pytest
import scipy.io
from files.saving import saved

from sgemmcube._files import lines, source

MATRIX_MARKET = b"%%MatrixMarket matrix array real general\n1 1\n"
OCTAVE = b"# name: A\n# type: scalar\n"
HARWELL_BOEING = b"title\n3 1 1 1\nRUA 1 1 1 0\n(2I2) (1I2) (1F3.0)\n 1 2\n 1\n"
COMMAND = [sys.executable, "-m", "sgemmcube", "multiply", "-o", "c.npy"]


@pytest.mark.parametrize("start", [b"", MATRIX_MARKET, OCTAVE, HARWELL_BOEING])
@pytest.mark.parametrize(
    ("filler", "cause"),
    [(b"\n", "are blank"), (b"% 1\n", "comments"), (b"x\n", "words"), (b"1 ", "longer than 3,000")],
)
def test_every_text_format_has_the_same_limits(read, refusal, monkeypatch, start, filler, cause):
    monkeypatch.setattr(lines, "MAX_LINES_WITHOUT_NUMBERS", 50)
    monkeypatch.setattr(lines, "MAX_LINE_LENGTH", 3000)
    assert read(start + b" 5.\n" + b"\n" * 40)[0].tolist() == [[5]]
    assert cause in refusal(start + filler * 2000)


def test_each_line_of_numbers_may_have_a_blank_one(read, monkeypatch):
    monkeypatch.setattr(lines, "MAX_LINES_WITHOUT_NUMBERS", 5)
    assert read(b"-1.5,nan\r\r\n" * 100)[0].shape == (100, 2)


def test_lines_are_whole_across_blocks(read, refusal, monkeypatch):
    monkeypatch.setattr(lines, "BLOCK_SIZE", 7)
    assert read("1.25,-3.5\r\n" * 9)[0].tolist() == [[1.25, -3.5]] * 9
    assert refusal("1.25,-3.5\r\n" * 9 + "\0").startswith("line 10:")


@pytest.mark.parametrize("save", [np.savetxt, np.savez, lambda f, a: scipy.io.savemat(f, {"a": a})])
def test_only_what_is_both_large_and_well_packed_is_refused(read, refusal, monkeypatch, rng, save):
    zeros, noise = saved(save, np.zeros((100, 100))), saved(save, rng.random((100, 100)))
    assert not read(gzip.compress(zeros))[0].any()
    monkeypatch.setattr(source, "MAX_UNPACKED_BYTES", 2**16)
    assert "gunzip" in refusal(gzip.compress(zeros))
    assert read(zeros)[0].shape == read(gzip.compress(noise))[0].shape == (100, 100)


def test_a_copy_has_a_limit(refusal, monkeypatch):
    monkeypatch.setattr(source, "MAX_COPY_BYTES", 100)
    assert "neither gzipped nor a pipe" in refusal(gzip.compress(saved(np.savez, np.ones(1))))


def bomb(start, filler, mebibytes=4096):
    """Return a gzip file of `start`, and then `filler` over and over."""
    return gzip.compress(start) + gzip.compress(filler * (2**22 // len(filler))) * (mebibytes // 4)


def matlab_cells(count):
    """Return a compressed MATLAB file of one struct, whose field is a cell of empty arrays."""
    content = saved(scipy.io.savemat, {"s": {"c": np.empty((0, 7), object)}})
    variable = content[128:].replace(struct.pack("<2i", 0, 7), struct.pack("<2i", count, 1))
    packed = zlib.compress(variable + struct.pack("<2i", 14, 0) * count)
    return content[:128] + struct.pack("<2i", 15, len(packed)) + packed


BOMBS = {
    "one line": (lambda: bomb(b"", b"1,"), "longer than"),
    "blank lines": (lambda: bomb(b"1,2\n", b"\n"), "gunzip"),
    "fewer blank lines": (lambda: bomb(b"1,2\n", b"\n", 8), "are blank"),
    "comments": (lambda: bomb(b"1,2\n", b"# " + b"x" * 999 + b"\n"), "gunzip"),
    "rows": (lambda: bomb(b"", b"1,2\n"), "gunzip"),
    "Matrix Market": (lambda: bomb(MATRIX_MARKET, b"%\n"), "gunzip"),
    "npz": (lambda: bomb(b"PK\3\4", b"\0"), "gunzip"),
    "cells": (lambda: matlab_cells(2**22), "arrays and cells"),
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
