"""The measured peak of one core's multiply-adds."""

import ctypes
import shlex
import statistics
import subprocess
import sysconfig
import tempfile
import time
from functools import cache
from pathlib import Path

import sgemmcube

HERE = Path(__file__).parent
ROUNDS = 2_000_000


def fma_peak() -> float:
    """Return one core's flops per second at this moment, on the instruction set in use."""
    run = _library().run_multiply_adds
    run.restype = ctypes.c_double
    rates = []
    for _ in range(9):
        start = time.perf_counter()
        flops = run(ctypes.c_long(ROUNDS), ctypes.byref(ctypes.c_float(0.5)))
        rates.append(flops / (time.perf_counter() - start))
    return statistics.median(rates)


@cache
def _library() -> ctypes.CDLL:
    isa = sgemmcube.info()["isa"]
    header = HERE.parent / "sgemmcube" / "_kernels" / "vector" / f"{isa}.h"
    flags = [f"-m{name}" for name in (isa.replace("512", "512bw"), "fma", "f16c") if "avx" in isa]
    compiler = [
        *shlex.split(sysconfig.get_config_var("CC")),
        "-O3",
        "-shared",
        "-fPIC",
        "-Wno-psabi",
    ]
    with tempfile.TemporaryDirectory() as folder:
        library = Path(folder, "peak.so")
        command = [*compiler, *flags, "-include", header, HERE / "peak.c", "-o", library]
        subprocess.run(command, check=True)
        return ctypes.CDLL(str(library))
