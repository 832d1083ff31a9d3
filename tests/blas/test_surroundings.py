"""Other machines, limits, fakeroot, another blas, and a Python that lacks some of Linux."""

import os
import resource
import subprocess
import sys

import pytest
from blas_support import SOURCES, compile_c, from_debian


@pytest.mark.parametrize(
    "change",
    [
        ["-u", "SGEMMCUBE_BLAS_SOCKET"],
        ["SGEMMCUBE_BLAS_SOCKET=absent"],
        ["SGEMMCUBE_BLAS_TOKEN=that-of-another-machine"],
        ["SGEMMCUBE_BLAS_RECORDS=users-file"],  # as the same path in /proc may be, elsewhere
    ],
)
def test_a_process_that_cannot_reach_the_server_runs_natively(blas, scenarios, tmp_path, change):
    (tmp_path / "users-file").write_bytes(bytes(2**16))
    command = blas("env", *change, scenarios, "factorise")
    assert (command.status, command.stdout) == (0, "own sgetrf\nown dgetrf\n")
    assert command.stderr.count("runs natively, and is not in the report") == 1
    assert (tmp_path / "users-file").read_bytes() == bytes(2**16)
    assert blas("env", *change, "stdbuf", "-o0", scenarios, "once").stdout.startswith("own sgemm")


@pytest.mark.parametrize("where", ["outside", "inside"])
def test_a_limit_on_files_matters_only_to_a_call_that_exceeds_it(blas, scenarios, where):
    def run(scenario):
        if where == "inside":
            return blas("sh", "-c", 'ulimit -f 200; exec "$0" "$1"', scenarios, scenario)
        limit = resource.RLIMIT_FSIZE, (102_400, 102_400)
        return blas(scenarios, scenario, prepare=lambda: resource.setrlimit(*limit))

    command = run("once")
    assert (command.status, command.calls) == (0, {"sgemm": 1})
    command = run("growing")
    assert (command.status, command.calls) == (2, {"sgemm": 5})
    assert "ulimit -f allows only 102400" in command.stderr


def test_a_limit_on_files_that_leaves_no_room_is_named(blas, scenarios):
    limit = resource.RLIMIT_FSIZE, (1024, 1024)
    command = blas(scenarios, "once", prepare=lambda: resource.setrlimit(*limit))
    assert command.status == 2
    assert "ulimit -f allows only 1024 bytes" in command.stderr


@pytest.mark.slow
def test_fakeroot_may_be_inside_or_outside(blas, scenarios):
    # Root is told that it is someone else, as anyone else is told that they are root.
    fakeroot = [from_debian("fakeroot", "fakeroot"), "env", f"FAKEROOTEUID={os.geteuid() + 1}"]
    assert blas(*fakeroot, scenarios, "once").calls == {"sgemm": 1}
    command = [*fakeroot, sys.executable, "-m", "sgemmcube", "blas", scenarios, "once"]
    run = subprocess.run(command, capture_output=True, text=True, check=True)
    assert (run.stdout, "Products emulated by gemm: 1." in run.stderr) == ("", True)


@pytest.mark.slow
def test_an_inner_blas_serves_its_own_program(blas, scenarios, tmp_path):
    inner = [sys.executable, "-m", "sgemmcube", "blas", "--method", "ozaki_1", "--measure"]
    script = '"$0" once; "$@" "$0" family'
    outer = blas("--fp64", "ozaki_2:4", "sh", "-c", script, scenarios, *inner)
    assert (outer.status, outer.calls, outer.native) == (0, {"sgemm": 1}, set())
    assert "Products emulated by ozaki_1: 122." in outer.prose


CONDA_FORGE = """
import fcntl, os, re, select, signal, sys
lacking = "F_SEAL|F_(GET|ADD)_SEALS|memfd|MFD_|pidfd|P_PIDFD|RWF_|copy_file_range|EPOLLEXCLUSIVE"
for module in fcntl, os, select, signal:
    for name in filter(re.compile(lacking).match, dir(module)):
        delattr(module, name)
from sgemmcube.cli import main
sys.exit(main(sys.argv[1:]))
"""


@pytest.mark.slow
def test_a_python_that_is_built_as_conda_forges_is(tmp_path):
    """That is, against a glibc that is older than these parts of Linux."""
    blas = from_debian("libopenblas-dev", "openblas-pthread/libopenblas.so")
    program = compile_c(tmp_path / "compared", SOURCES / "compared.c", blas, "-lm")
    arguments = "blas", "--compare", "--try", "published", program, "sgemm", "residual"
    run = subprocess.run([sys.executable, "-c", CONDA_FORGE, *arguments], capture_output=True)
    assert run.stdout.startswith(b"published is as good as native FP32"), run.stderr
