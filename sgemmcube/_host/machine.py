"""The processor and the BLAS behind a measurement."""

import platform
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from typing import TypedDict

import numpy as np
from threadpoolctl import threadpool_info


class BlasInfo(TypedDict):
    """A BLAS library. None stands for what it does not reveal."""

    name: str
    version: str | None
    kernel: str | None
    threads: int | None


def cpu_name() -> str:
    """Return the processor's model, or failing that its architecture."""
    with suppress(OSError, subprocess.CalledProcessError):
        if sys.platform == "darwin":
            query = ["sysctl", "-n", "machdep.cpu.brand_string"]
            return subprocess.check_output(query, text=True).strip()
        for line in Path("/proc/cpuinfo").read_text().splitlines():
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    return platform.processor() or platform.machine()


def blas_info() -> BlasInfo:
    """Describe the BLAS that runs NumPy's matrix products."""
    loaded = [pool for pool in threadpool_info() if pool["user_api"] == "blas"]
    if not loaded:  # threadpoolctl cannot see Apple's Accelerate, for one
        built_with = np.show_config("dicts")["Build Dependencies"]["blas"]
        return BlasInfo(name=built_with["name"], version=None, kernel=None, threads=None)
    # SciPy's wheel brings a BLAS of its own.
    pool = next((pool for pool in loaded if "numpy" in pool["filepath"]), loaded[0])
    return BlasInfo(
        name=pool["internal_api"],
        version=pool["version"],
        kernel=pool.get("architecture"),
        threads=pool["num_threads"],
    )
