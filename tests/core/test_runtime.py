"""Choosing the instruction set and the number of threads."""

import os
import platform
import shutil
import sys

import pytest
from support import output_of, run_python
from threadpoolctl import threadpool_limits

import sgemmcube
from sgemmcube._core.scheduling import threads as thread_counts

CPUS = sgemmcube.info()["threads"]
linux_only = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux")
needs_two_threads = pytest.mark.skipif(CPUS < 2, reason="needs OpenMP and two CPUs")
PRINT_THREADS = "print(sgemmcube.info()['threads'])"


def test_info():
    info = sgemmcube.info()
    assert set(info) == {"isa", "available_isas", "openmp", "threads", "version"}
    assert info["isa"] in info["available_isas"]
    assert info["available_isas"][-1] == "portable"


def test_importing_loads_nothing_heavy():
    packages = "{name.partition('.')[0] for name in sys.modules}"
    loaded = output_of(f"import sys; print(*{packages})").split()
    assert not {"scipy", "matplotlib", "rich", "dask", "torch", "Cython"} & set(loaded)


@pytest.mark.parametrize("name", sgemmcube.info()["available_isas"])
def test_the_environment_picks_a_kernel(name):
    code = "import sys; print(*(name for name in sys.modules if '._kernels.' in name))"
    loaded = {module.rpartition(".")[2] for module in output_of(code, SGEMMCUBE_ISA=name).split()}
    assert loaded & {"avx512", "avx2", "neon", "portable"} == {name}


@pytest.mark.slow
def test_a_kernel_that_cannot_run_is_a_clear_error():
    finished = run_python("sgemmcube.gemm([1], [1])", SGEMMCUBE_ISA="vax")
    assert finished.returncode == 1
    assert "SGEMMCUBE_ISA='vax' names no kernel that this CPU can run" in finished.stderr

    command = "import os, sys; os.environ['SGEMMCUBE_ISA'] = 'vax'; "
    command += "os.execv(sys.executable, [sys.executable, '-u', '-m', 'sgemmcube', 'info'])"
    finished = run_python(command)
    assert (finished.returncode, finished.stderr.count("\n")) == (2, 1)
    assert "'portable'" in finished.stderr


@pytest.mark.slow
@pytest.mark.skipif(
    platform.machine() != "x86_64" or not shutil.which("qemu-x86_64"), reason="needs qemu-user"
)
@pytest.mark.parametrize(
    ("cpu", "isa"), [("Nehalem", "portable"), ("IvyBridge", "portable"), ("Haswell", "avx2")]
)
def test_an_older_cpu_imports_and_runs(cpu, isa):
    code = """
        a = np.random.default_rng(0).uniform(-1, 1, (20, 20))
        same = (sgemmcube.gemm(a, a) == sgemmcube.reference.gemm(a, a)).all()
        print(sgemmcube.info()["isa"], same)
    """
    unforced = {"SGEMMCUBE_ISA": None, "OPENBLAS_CORETYPE": "Nehalem"}
    assert output_of(code, launcher=["qemu-x86_64", "-cpu", cpu], **unforced) == f"{isa} True"


@pytest.mark.slow
@needs_two_threads
@pytest.mark.parametrize("count", ["1", "3"])
def test_threads_follow_omp_num_threads(count):
    assert output_of(PRINT_THREADS, OMP_NUM_THREADS=count) == count


@needs_two_threads
def test_threads_follow_threadpoolctl():
    with threadpool_limits(1):
        assert sgemmcube.info()["threads"] == 1
    assert sgemmcube.info()["threads"] == CPUS


@pytest.mark.slow
@linux_only
@needs_two_threads
def test_threads_follow_affinity():
    pin = f"import os; os.sched_setaffinity(0, [{min(os.sched_getaffinity(0))}]); "
    assert output_of(pin + PRINT_THREADS, OMP_NUM_THREADS=None) == "1"


@needs_two_threads
def test_threads_follow_the_cpu_quota(monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    monkeypatch.setattr(thread_counts, "cpu_quota", lambda: 1)
    assert sgemmcube.info()["threads"] == 1


@pytest.mark.slow
@linux_only
@needs_two_threads
@pytest.mark.parametrize(
    ("shape", "threads", "environment", "started"),
    [
        ((64, 64, 64), 2, {}, 0),
        ((16, 65536, 16), 2, {}, 1),
        ((1, 2048, 2048), 2, {}, 1),
        ((512, 512, 512), 5, {}, 4),
        ((512, 512, 512), 5, {"OMP_THREAD_LIMIT": "3"}, 2),
        ((100_000, 64, 200), 10**30, {}, None),
        ((100_000, 64, 200), None, {"OMP_NUM_THREADS": "1000000"}, None),
    ],
)
def test_threads_started(shape, threads, environment, started):
    m, k, n = shape
    code = f"""
        import os
        before = len(os.listdir("/proc/self/task"))
        c = sgemmcube.gemm(np.ones(({m}, {k}), "f4"), np.ones(({k}, {n}), "f4"), threads={threads})
        assert (c == {k}).all()
        print(len(os.listdir("/proc/self/task")) - before)
    """
    count = int(output_of(code, **environment))
    if started is None:
        assert 0 < count < thread_counts.MOST_THREADS_PER_CPU * os.cpu_count()
    else:
        assert count == started
