"""Try an installed sgemmcube, from outside its checkout: `gemm` on threads, and `blas`."""

import argparse
import json
import subprocess
import sys
import tempfile
from importlib import import_module
from pathlib import Path

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--without-openmp", action="store_true", help="expect a build on one thread")
parser.add_argument("--torch", choices=["before", "after"], help="when to import PyTorch")
arguments = parser.parse_args()

if arguments.torch == "before":
    import_module("torch")
np, sgemmcube = import_module("numpy"), import_module("sgemmcube")

folder = Path(sgemmcube.__file__).parent
assert folder.is_relative_to(Path(sys.prefix).resolve()), folder
assert (folder / "py.typed").exists()
assert (folder / "_kernels/driver.pyi").exists()
assert (np.float32(1e-38) / 16).tobytes() != bytes(4), "the import flushes subnormals"
assert sgemmcube.info()["openmp"] != arguments.without_openmp, sgemmcube.info()

a = np.random.default_rng(0).uniform(-1, 1, (200, 200)).astype(np.float32)
expected = sgemmcube.reference.gemm(a, a)
assert np.array_equal(sgemmcube.gemm(a, a, threads=2), expected)

if arguments.torch:
    # A wheel carries its own OpenMP runtime, and PyTorch another. Let both run, in turn.
    torch = import_module("torch")
    torch.set_num_threads(2)
    x = torch.from_numpy(a)
    for _ in range(20):
        assert torch.allclose(x @ x, torch.from_numpy(expected), atol=1e-4)
        with sgemmcube.torch.emulate():
            assert np.array_equal(x @ x, expected)
elif sys.platform == "linux":
    program = [
        sys.executable,
        "-c",
        "import numpy as np; np.ones((2, 3), 'f') @ np.eye(3, 2, 0, 'f')",
    ]
    with tempfile.TemporaryDirectory() as scratch:
        report = Path(scratch, "report.json")
        command = [sys.executable, "-m", "sgemmcube", "blas", "--report", report, *program]
        subprocess.run(command, check=True, cwd=scratch)
        assert [row["routine"] for row in json.loads(report.read_text())["rows"]] == ["sgemm"]
