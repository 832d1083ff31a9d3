import gzip
import io
import os
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import safetensors.numpy
import scipy.io
import scipy.sparse
from files.saving import saved
from numpy.testing import assert_array_equal

from sgemmcube._files import matrix_writer, read_matrix

A = np.float32([[1.5, 2, 0], [0, 3.25, -4]])
CONTENTS = {
    "npy": saved(np.save, A),
    "npz": saved(np.savez, A),
    "sparse": saved(scipy.sparse.save_npz, scipy.sparse.csr_array(A)),
    "safetensors": safetensors.numpy.save({"a": A}),
    "mat": saved(scipy.io.savemat, {"a": A}),
    "text": "1.5,2,0\n0,3.25,-4\n".encode("utf-16"),
}


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("kind", CONTENTS)
def test_every_format_comes_through_a_slow_pipe(tmp_path, kind, pack):
    def deliver(content):
        with open(tmp_path / "pipe", "wb", buffering=0) as pipe:
            pipe.write(content[:1])
            time.sleep(0.02)
            pipe.write(content[1:])

    os.mkfifo(tmp_path / "pipe")
    with ThreadPoolExecutor(1) as writer:
        writer.submit(deliver, pack(CONTENTS[kind]))
        assert_array_equal(read_matrix(tmp_path / "pipe")[0], A, strict=True)


@pytest.mark.parametrize(
    ("name", "load"),
    [
        ("c.npy", np.load),
        ("c.npz", lambda file: np.load(file)["arr_0"]),
        ("c.npy.gz", lambda file: np.load(gzip.GzipFile(fileobj=file))),
        ("c.bin", lambda file: np.frombuffer(file.read(), "<f4").reshape(2, 3)),
    ],
)
def test_binary_formats_go_into_a_pipe(tmp_path, name, load):
    os.mkfifo(tmp_path / name)
    with open(os.open(tmp_path / name, os.O_RDONLY | os.O_NONBLOCK), "rb") as pipe:
        with matrix_writer(tmp_path / name) as write:
            write(A)
        assert_array_equal(load(io.BytesIO(pipe.read())), A, strict=True)
