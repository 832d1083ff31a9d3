"""A C program under `sgemmcube blas`: what the way to the server and back adds to a product."""

import os
import shlex
import subprocess
import sys
import sysconfig
import tempfile
import weakref
from pathlib import Path

import numpy as np

from sgemmcube._blas.lapack import reference_lapack
from sgemmcube._text import counted

from .case import TERMWISE, Case, Suite, square
from .other_build import NotComparableError
from .setups import Setup
from .timing import TimedCall

SOURCE = Path(__file__).with_suffix(".c")
PACKAGES = "apt-get install libopenblas-dev liblapack3"


def c_program(routine: str, calls: int, under_blas: bool, flags: str = "") -> Setup:
    """A running program, which makes `calls` calls each time that it is asked through a pipe."""

    def prepare(a: np.ndarray, b: np.ndarray, threads: int) -> TimedCall:
        with tempfile.TemporaryDirectory() as folder:
            binary, operands = Path(folder, "program"), Path(folder, "operands")
            _compile(binary)
            operands.write_bytes(a.tobytes("F") + b.tobytes("F"))
            command = [binary, routine, str(len(a)), str(calls), operands]
            program = subprocess.Popen(
                [*_launcher(routine, threads, flags), *command] if under_blas else command,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE,
                env=os.environ | {"OPENBLAS_NUM_THREADS": str(threads)},
                bufsize=0,
            )

            def ask() -> None:
                program.stdin.write(b"\n")
                if not program.stdout.read(1):
                    raise RuntimeError(f"the program has ended: {program.stderr.read().decode()}")

            ask()  # by now it has read its files
        weakref.finalize(ask, program.communicate)
        return ask

    return prepare


def _compile(binary: Path) -> None:
    compiler = shlex.split(sysconfig.get_config_var("CC"))
    command = [*compiler, "-O2", SOURCE, "-o", binary, "-lopenblas"]
    if sys.platform != "linux" or subprocess.run(command, capture_output=True).returncode:
        raise NotComparableError(f"it needs Linux and OpenBLAS ({PACKAGES})")


def _launcher(routine: str, threads: int, flags: str) -> list[str]:
    command = [sys.executable, "-m", "sgemmcube", "blas", "--threads", str(threads)]
    command += flags.split()
    if routine != "sgetrf":
        return command
    if not (lapack := reference_lapack(32)):
        raise NotComparableError(f"it needs the reference LAPACK ({PACKAGES})")
    return [*command, "--lapack", lapack]


def in_python(calls: int) -> Setup:
    def prepare(a: np.ndarray, b: np.ndarray, threads: int) -> TimedCall:
        call = TERMWISE(a, b, threads)

        def repeat() -> None:
            for _ in range(calls):
                call()

        return repeat

    return prepare


def _case(label: str, side: int, setup: Setup, baseline: Setup, limit: float | None = None) -> Case:
    return Case(label, square(side), setup, limit, baseline=baseline, products=None)


SUITE = Suite(
    "A C program under sgemmcube blas: sgemm_ over gemm in Python, the rest over OpenBLAS's own",
    [
        # A small product is repeated, so that the benchmark's own pipe does not count.
        *(
            _case(
                f"sgemm_, {counted(calls, 'call')}",
                side,
                c_program("sgemm", calls, under_blas=True),
                in_python(calls),
                limit,
            )
            for side, calls, limit in [
                (8, 2000, None),
                (64, 200, 3),
                (256, 10, 1.4),
                (1024, 1, 1.1),
            ]
        ),
        *(
            _case(
                label,
                side,
                c_program(routine, calls, under_blas=True, flags=flags),
                c_program(routine, calls, under_blas=False),
                limit,
            )
            for label, routine, flags, side, calls, limit in [
                ("sgetrf_, with --lapack", "sgetrf", "", 2000, 1, 8),
                ("dgemm_, native and counted", "dgemm", "", 4, 100_000, None),
                ("dgemm_, --fp64", "dgemm", "--fp64 ozaki_2", 1024, 1, None),
                ("the same, unmeasured", "dgemm", "--fp64 ozaki_2 --no-measure", 1024, 1, None),
            ]
        ),
        *(
            _case(
                "sgetrf_, rescale over auto",
                side,
                c_program("sgetrf", 1, under_blas=True, flags="--range-policy rescale"),
                c_program("sgetrf", 1, under_blas=True),
            )
            for side in (500, 2000)
        ),
    ],
)
