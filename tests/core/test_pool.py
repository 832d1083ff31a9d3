"""The pool of threads, beside other users of OpenMP and under the system's limits."""

import os
import sys
import textwrap
from pathlib import Path

import pytest
from support import output_of
from threadpoolctl import threadpool_info

import sgemmcube
from sgemmcube._core.scheduling.threads import stack_size

LIBGOMP = [pool["filepath"] for pool in threadpool_info() if pool["prefix"] == "libgomp"]

pytestmark = pytest.mark.skipif(
    sys.platform != "linux" or not sgemmcube.info()["openmp"] or not LIBGOMP,
    reason="needs Linux and GCC's OpenMP",
)

PRELUDE = """
    import ctypes, os, resource, signal, threading, time
    import numpy as np

    def multiply(threads=3):
        import sgemmcube
        a = np.ones((400, 400), "f4")
        assert (sgemmcube.gemm(a, a, threads=threads) == 400).all()

    def tasks():
        return set(map(int, os.listdir("/proc/self/task")))

    def workers(threads=3):
        before = tasks()
        multiply(threads)
        return tasks() - before

    def in_a_child(function):
        if not os.fork():
            signal.alarm(30)
            function()
            os._exit(0)
        assert os.wait()[1] == 0

    def run_another_librarys_region():
        ctypes.CDLL("libgomp.so.1").GOMP_parallel(ctypes.CDLL(None).getpid, None, 2, 0)

    def leave_memory(mebibytes):
        in_use = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (in_use + mebibytes * 2**20, -1))
"""


def in_a_new_process(code, **environment):
    """What `code` prints, in an interpreter that has not yet imported sgemmcube."""
    script = textwrap.dedent(PRELUDE) + textwrap.dedent(code)
    start = f"import os, sys; os.execv(sys.executable, [sys.executable, '-uc', {script!r}])"
    return output_of(start, **environment)


@pytest.mark.slow
def test_an_openmp_4_5_runtime_will_do(tmp_path):
    """PyTorch 2.6 brings one. Here it is ours, with the later versions of its symbols renamed."""
    runtime = Path(LIBGOMP[0]).read_bytes()
    older = tmp_path / "libgomp.so.1"
    older.write_bytes(runtime.replace(b"OMP_5.", b"OMP_x.").replace(b"OMP_6.", b"OMP_y."))
    code = f"""
        ctypes.CDLL({str(older)!r})
        multiply()
        in_a_child(lambda: print(len(workers())))
        print(*{{line.split(None, 5)[5] for line in open("/proc/self/maps") if "libgomp" in line}})
    """
    assert in_a_new_process(code) == f"2\n{older}"


@pytest.mark.slow
@pytest.mark.parametrize("before", ["", "import sgemmcube", "multiply()"])
def test_a_child_has_threads_after_another_librarys_region(before):
    code = f"""
        {before}
        run_another_librarys_region()
        in_a_child(lambda: print(len(workers())))
        multiply()
    """
    assert in_a_new_process(code) == "2"


@pytest.mark.slow
def test_our_pool_does_not_hang_another_librarys_region_in_a_child():
    assert (
        in_a_new_process("multiply(); in_a_child(run_another_librarys_region); print('done')")
        == "done"
    )


@pytest.mark.slow
def test_forking_while_another_thread_multiplies():
    code = """
        multiply()
        def keep_busy():
            while not finished:
                multiply()
        finished, busy = False, threading.Thread(target=keep_busy)
        busy.start()
        try:
            for _ in range(10):
                in_a_child(lambda: print(len(workers()), end=""))
        finally:
            finished = True
    """
    assert in_a_new_process(code) == "2" * 10


@pytest.mark.slow
@pytest.mark.parametrize(
    ("mebibytes", "stack", "started"),
    [(400, "512M", 1), (900, "512 m", 2), (1400, "524288", 3), (30, None, 0)],
)
def test_only_as_many_threads_start_as_have_memory(mebibytes, stack, started):
    code = f"""
        import sgemmcube
        leave_memory({mebibytes})
        multiply(threads=1)
        before = tasks()
        multiply(threads=4)
        time.sleep(0.05)  # for the threads of the trial to be gone
        print(len(tasks() - before))
        for threads in (2, 4, 3, 4):
            multiply(threads)
    """
    assert int(in_a_new_process(code, OMP_STACKSIZE=stack)) == started


@pytest.mark.slow
def test_no_memory_for_threads_after_a_fork():
    code = """
        def multiply_without_memory():
            leave_memory(100)
            multiply(threads=4)
        multiply(threads=4)
        in_a_child(multiply_without_memory)
        multiply_without_memory()
        print("done")
    """
    assert in_a_new_process(code, OMP_STACKSIZE="512M") == "done"


@pytest.mark.parametrize(
    ("setting", "size"),
    [("20", 20480), (" 3 M ", 3 << 20), ("1g", 1 << 30), ("99B", 99), ("", 0), ("1.5G", 0)],
)
def test_reading_a_stack_size(setting, size):
    assert stack_size(setting) == size


@pytest.mark.slow
@pytest.mark.parametrize("bound_by_another", [False, True])
def test_binding_pins_neither_the_caller_nor_the_pool(bound_by_another):
    cpus = os.sched_getaffinity(0)
    if len(cpus) < 2:
        pytest.skip("needs two CPUs")
    code = f"""
        os.sched_setaffinity(0, {cpus})
        if {bound_by_another}:
            run_another_librarys_region()
        before = os.sched_getaffinity(0)
        pool = workers(2) | workers(4)
        time.sleep(0.1)  # the product did not wait for a worker that was slow to start
        print(os.sched_getaffinity(0) == before, [os.sched_getaffinity(x) == {cpus} for x in pool])
    """
    assert in_a_new_process(code, OMP_PROC_BIND="true") == "True [True, True, True]"


def test_workers_do_a_share_of_the_work_and_then_sleep():
    code = """
        import sgemmcube
        def others_time():
            return time.process_time() - time.thread_time()
        a = np.ones((1500, 1500), "f4")
        multiply(2)
        time.sleep(0.1)
        asleep = others_time()
        sgemmcube.gemm(a, a, threads=2)
        time.sleep(0.1)
        done = others_time()
        time.sleep(0.2)
        print(done - asleep > 10 * abs(others_time() - done) + 1e-3)
    """
    assert in_a_new_process(code, OPENBLAS_NUM_THREADS="1", OMP_WAIT_POLICY="active") == "True"


@pytest.mark.slow
def test_a_product_does_not_wait_for_a_worker_that_is_busy_elsewhere():
    code = """
        import sgemmcube
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:2])
        multiply(2)
        endless = np.broadcast_to(np.float32(1), (2000, 10**8))
        def handler(*_):
            print(len(workers(2)))
            raise KeyboardInterrupt
        signal.signal(signal.SIGALRM, handler)
        signal.setitimer(signal.ITIMER_REAL, 0.2)
        try:
            sgemmcube.gemm(endless, endless.T, threads=2)
        except KeyboardInterrupt:
            multiply(2)
    """
    assert in_a_new_process(code) == "0"


@pytest.mark.slow
@pytest.mark.skipif(os.getuid() != 0, reason="needs a user id that nothing else runs under")
def test_a_limit_on_threads_is_not_fatal():
    code = """
        import sgemmcube
        def under_a_limit(limit):
            os.setuid(54321)
            resource.setrlimit(resource.RLIMIT_NPROC, (limit, limit))
            a = np.ones((400, 400), "f4")
            print(sgemmcube.gemm(a, a, threads=8).min(), end=" ")
        for limit in [3, 4, 5, 6] * 5:
            in_a_child(lambda: under_a_limit(limit))
    """
    assert in_a_new_process(code).split() == ["400.0"] * 20
