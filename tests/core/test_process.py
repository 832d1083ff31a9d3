"""Living in other people's processes: forks, signals, threads, rounding modes and memory."""

import ctypes
import shlex
import subprocess
import sys
import sysconfig
import textwrap
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from support import assert_same_bits, output_of, quick_then_slow, scattered, uniform

import sgemmcube
from sgemmcube import gemm
from sgemmcube._arithmetic import MODES
from sgemmcube._kernels.constants import Path, Route

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux")


def test_a_forked_child_computes_after_its_parent():
    code = """
        import multiprocessing
        a = np.random.default_rng(0).uniform(-1, 1, (400, 400))
        def product(_):
            return sgemmcube.gemm(a, a, threads=2)
        expected = product(0)
        with multiprocessing.get_context("fork").Pool(2) as pool:
            results = pool.map_async(product, range(4)).get(timeout=60)
        print(all((c == expected).all() for c in [*results, product(0)]))
    """
    assert output_of(code) == "True"


@pytest.mark.parametrize(
    "long_product",
    quick_then_slow(
        [
            "gemm(ones(2000, 10**8), ones(10**8, 2000), threads=2)",
            "gemm(ones(1, 10**11), ones(10**11, 2))",
            "gemm(ones(16, 10**10), ones(10**10, 16), threads=2)",
            "gemm(ones(1, 10**11), ones(10**11, 1), 'elementwise')",
            "gemm(ones(999, 10**7), ones(10**7, 999), engine='v100', blocking=one_block)",
            "gemm(ones(1, 10**11), ones(10**11, 1), range_policy='rescale')",
            "gemm(ones(40, 1, 10**10), ones(10**10, 1))",
            "gemm(ones(1, 10**6), ones(10**6, 10**6), threads=2)",
            "gemm(ones(10**8, 16), ones(16, 9), threads=2)",
            "sgemmcube.methods.ozaki_1(ones(1024, 1024), ones(1024, 1024), slices=80)",
        ]
    ),
)
def test_ctrl_c_stops_a_long_product(long_product):
    code = f"""
        import os, signal, threading, time
        from sgemmcube import gemm
        signal.signal(signal.SIGINT, signal.default_int_handler)
        one_block = sgemmcube.Blocking(1024, 2**30, 1024, device=None)
        def ones(*shape):
            return np.broadcast_to(np.float32(1), shape)
        def press():
            global pressed
            pressed = time.monotonic()
            os.kill(os.getpid(), signal.SIGINT)

        threading.Timer(0.3, press).start()
        try:
            {long_product}
        except KeyboardInterrupt:
            print(time.monotonic() - pressed)
        assert (gemm(ones(300, 300), ones(300, 300), threads=2) == 300).all()
    """
    assert float(output_of(code)) < 0.5


@pytest.mark.parametrize("name", sgemmcube.info()["available_isas"])
def test_every_route_fits_the_least_stacks(name):
    code = """
        import threading
        from sgemmcube._core.scheduling import dispatch
        routes, program = set(), dispatch.Program
        def recording(plan, schedule, double_buffered):
            routes.add(schedule.route.name)
            return program(plan, schedule, double_buffered)
        dispatch.Program = recording

        def products():
            for a, b in [
                ((2000, 16), (16, 2000)),
                ((9, 2000), (2000, 2000)),
                ((300, 300), (300, 300)),
                ((40, 4, 4), (40, 4, 4)),
                ((400, 4, 4), (400, 4, 4)),
                ((1, 5000), (5000, 1)),
                ((100, 1, 500), (500, 1)),
            ] * 3:
                c = sgemmcube.gemm(np.ones(a, "f4"), np.ones(b, "f4"), threads=4)
                assert (c == a[-1]).all()
            print(*routes)
        threading.stack_size(32 * 1024)
        threading.Thread(target=products).start()
    """
    taken = output_of(code, OMP_STACKSIZE="16K", SGEMMCUBE_ISA=name).split()
    assert set(taken) == set(Route.__members__)


@pytest.mark.slow
@pytest.mark.parametrize("name", sgemmcube.info()["available_isas"])
def test_every_engine_fits_the_least_stacks(name):
    """An infinite word takes the general step, and strided words are gathered."""
    code = """
        import threading
        from sgemmcube import Engine
        from sgemmcube._arithmetic import ENGINES, WORD_FORMATS
        from sgemmcube._core.scheduling import dispatch
        paths, program = set(), dispatch.Program
        def recording(plan, schedule, double_buffered):
            paths.add(plan.engine.path.name)
            return program(plan, schedule, double_buffered)
        dispatch.Program = recording

        engines = [(Engine("fused", 2, fraction_bits=40, accumulator_after=True), "bf16")] + [
            (engine, name)
            for engine, steps in ENGINES.items()
            for name, word in WORD_FORMATS.items()
            if word in steps and name in ("fp16", "bf16", "fp32")
        ]
        def products():
            a, b = np.ones((24, 128, 160), "f4"), np.ones((160, 96), "f4")[:, ::2]
            a[:, -1, 0] = np.inf
            for engine, word_format in engines:
                c = sgemmcube.mma(a, b, engine=engine, word_format=word_format, threads=8)
                assert (c[:, :-1] == 160).all() and (c[:, -1] == np.inf).all()
            for m, k in ((300, 300), (9, 2000), (2000, 16)):
                a, b = np.full((m, k), 2.0**-30, "f4"), np.ones((k, 2000), "f4")[:, ::2]
                c = sgemmcube.gemm(a, b, range_policy="rescale", threads=8)
                assert (c == k * 2.0**-30).all()
            print(*paths)
        threading.stack_size(32 * 1024)
        threading.Thread(target=products).start()
    """
    taken = output_of(code, OMP_STACKSIZE="16K", SGEMMCUBE_ISA=name).split()
    assert set(taken) == set(Path.__members__)


@pytest.mark.slow
@pytest.mark.parametrize("name", sgemmcube.info()["available_isas"])
def test_the_int8_products_fit_the_least_stacks(name):
    code = """
        import threading
        from sgemmcube import methods
        x = np.ones((200, 200))
        threading.stack_size(32 * 1024)
        for method in (methods.ozaki_1_fp64, methods.ozaki_2_fp64):
            thread = threading.Thread(target=lambda: print(method(x, x).min()))
            thread.start()
            thread.join()
    """
    settings = {"SGEMMCUBE_ISA": name, "OMP_NUM_THREADS": "2", "OMP_STACKSIZE": "16K"}
    settings["OPENBLAS_NUM_THREADS"] = "1"  # its threaded GEMM needs a larger stack of its caller
    assert output_of(code, **settings).split() == ["200.0"] * 2


def test_python_threads_may_call_at_once(rng):
    jobs = [(uniform(rng, size, 300), mode) for size in (1, 50, 200, 400) for mode in MODES] * 2

    def product(job):
        return gemm(job[0], job[0].T, job[1], threads=2)

    with ThreadPoolExecutor(6) as pool:
        for job, c in zip(jobs, list(pool.map(product, jobs)), strict=True):
            assert_same_bits(c, product(job))


CONTROL_REGISTER = """
#if defined(__x86_64__)
#include <xmmintrin.h>
unsigned long get(void) { return _mm_getcsr() & ~0x3f; }
void set(unsigned long bits) { _mm_setcsr(bits); }
unsigned long flush_to_zero = 0x8040, upward = 0x4000, toward_zero = 0x6000;
#else
unsigned long get(void) { long bits; __asm__ volatile("mrs %0, fpcr" : "=r"(bits)); return bits; }
void set(unsigned long bits) { __asm__ volatile("msr fpcr, %0" : : "r"(bits)); }
unsigned long flush_to_zero = 1 << 24, upward = 1 << 22, toward_zero = 3 << 22;
#endif
void set_on_all_threads(unsigned long bits) {
    #pragma omp parallel num_threads(2)
    set(bits);
}
"""


@pytest.fixture(scope="module")
def other_library(tmp_path_factory):
    """A library that meddles with the floating-point control register, of OpenMP's threads too."""
    library = tmp_path_factory.mktemp("library") / "meddler.so"
    compiler = shlex.split(sysconfig.get_config_var("CC"))
    flags = ["-shared", "-fPIC", *["-fopenmp"] * sgemmcube.info()["openmp"]]
    command = [*compiler, *flags, "-o", library, "-xc", "-"]
    subprocess.run(command, input=CONTROL_REGISTER, text=True, check=True)
    return ctypes.CDLL(str(library))


@pytest.mark.usefixtures("isa")
@pytest.mark.parametrize("setting", ["flush_to_zero", "upward", "toward_zero"])
def test_the_callers_floating_point_mode_changes_nothing_and_is_kept(rng, other_library, setting):
    a = rng.uniform(-1, 1, (400, 100))
    tiny = scattered(rng, (100, 100), -149, -100)
    words, small = sgemmcube.split(a), uniform(rng, 400)

    def results():
        return [
            gemm(a, a.T, threads=2, alpha=1e-40, range_policy="ignore"),
            gemm(a, a.T, threads=2, engine="cube-rz"),
            gemm(a, tiny, range_policy="rescale"),
            gemm(a, tiny, range_policy="ignore", scheme="bf16x3"),
            gemm(small.reshape(25, 4, 4), small[:16].reshape(4, 4)),
            gemm(small, small),
            sgemmcube.hgemm(a, a.T),
            sgemmcube.mma(words[0][:100], words[1][:100], tiny, engine="a100"),
            np.array(sgemmcube.split(a)),
            sgemmcube.reconstruct(*words, 30),
        ]

    expected, usual = results(), other_library.get()
    unusual = usual | ctypes.c_ulong.in_dll(other_library, setting).value
    other_library.set_on_all_threads(unusual)
    try:
        actual = results()
        with pytest.raises(sgemmcube.RangeError):
            gemm([1e6], [1], range_policy="check")
        assert other_library.get() == unusual
    finally:
        other_library.set_on_all_threads(usual)
    for c, clean in zip(actual, expected, strict=True):
        assert_same_bits(c, clean)


def test_the_first_calls_rounding_mode_gets_into_no_cache(other_library):
    """When it rounds toward zero, the C library's `pow` misses powers of two, such as the scale."""
    code = f"""
        import ctypes
        library = ctypes.CDLL({other_library._name!r})
        a = np.random.default_rng(0).uniform(0.5, 1, (20, 20)).astype("f4")
        top = np.float32([[2**15 - 2**-9, 2**-14], [2**15, 2**-20]])
        calls = [(a[:8], a, dict(scale_exponent=e)) for e in range(4, 13)]
        calls += [(a, a, dict(scale_exponent=e)) for e in range(4, 13)]
        calls += [(top, top, dict(scale_exponent=e, range_policy="rescale")) for e in range(12, 20)]
        usual = library.get()
        library.set(usual | ctypes.c_ulong.in_dll(library, "toward_zero").value)
        results = [sgemmcube.gemm(x, y, **options) for x, y, options in calls]
        library.set(usual)
        expected = [sgemmcube.reference.gemm(x, y, **options) for x, y, options in calls]
        print(sum(not np.array_equal(*pair) for pair in zip(results, expected)))
    """
    assert output_of(code) == "0"


@pytest.mark.parametrize("side", [10**8, 2**40])
def test_a_result_too_large_is_a_memory_error(side):
    column = np.broadcast_to(np.float32(1), (side, 1))
    with pytest.raises(MemoryError):
        gemm(column, column.T)


def with_headroom(setup, mebibytes, code):
    """Run `code` with only so much address space left after `setup`."""
    limit = f"""
        import resource
        in_use = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (in_use + {mebibytes} * 2**20, -1))
    """
    return output_of("\n".join(map(textwrap.dedent, (setup, limit, code))))


@pytest.mark.slow
@linux_only
@pytest.mark.parametrize(
    ("first_entry", "options", "cause"),
    [
        (1, "blocking=sgemmcube.Blocking(512, 256, 512, 1, device=None)", "smaller blocking"),
        ("np.inf", "", "allocate"),
        ("np.inf", "range_policy='rescale'", "allocate"),
    ],
)
def test_running_out_of_memory_leaves_out_alone(first_entry, options, cause):
    setup = f"""
        a, out = np.ones((2048, 512), "f4"), np.full((2048, 2048), 7, "f4")
        a[:, 0] = {first_entry}
    """
    code = f"""
        try:
            sgemmcube.gemm(a, a.T, out=out, threads=1, {options})
        except MemoryError as error:
            print(error, out.min(), out.max())
    """
    printed = with_headroom(setup, 8, code)
    assert cause in printed
    assert printed.endswith("7.0 7.0")


@pytest.mark.slow
@linux_only
def test_no_memory_for_a_threads_stack_means_fewer_threads():
    code = "print((sgemmcube.gemm(a, a, threads=8) == 256).all())"
    assert with_headroom("a = np.ones((256, 256), 'f4')", 4, code) == "True"


@pytest.mark.slow
@linux_only
@pytest.mark.parametrize("shape", [(400, 250_000, 400), (528, 8192, 8192)])
def test_workspace_follows_the_blocking(shape):
    """A core's workspace for 8192 cubed is that of three block rows."""
    m, k, n = shape
    setup = f"""
        from numpy.lib.stride_tricks import sliding_window_view
        ones = np.ones({m + k + n}, "f4")
        a, b = sliding_window_view(ones, {k})[:{m}], sliding_window_view(ones, {n})[:{k}]
    """
    code = f"print(sgemmcube.gemm(a, b, threads=1).min() == {k})"
    assert with_headroom(setup, 40 + 4 * m * n // 2**20, code) == "True"


@pytest.mark.parametrize(
    ("policy", "first_row"), [("check", 1), ("check", np.nan), ("rescale", 1), ("rescale", 1e-30)]
)
def test_no_fp32_operand_is_copied(policy, first_row):
    whole = np.ones((2000, 4000), ">f4")
    whole[0, 1:] = first_row
    a, b = whole[::-1, ::2], whole[:, :8]
    tracemalloc.start()
    gemm(a, b, range_policy=policy)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < a.nbytes / 10


@pytest.mark.slow
@linux_only
def test_more_than_two_to_the_31_entries(rng):
    """Untouched pages of zeros take no memory."""
    rows, k = 2**15 + 16, 2**16
    try:
        a = np.zeros((rows, k), np.float32)
    except MemoryError:
        pytest.skip("needs 8 GiB of address space")
    a[-3:], b = uniform(rng, 3, k), uniform(rng, k, 2)
    c = gemm(a, b)
    assert a.size > 2**31
    assert not c[:-3].any()
    assert_same_bits(c[-3:], gemm(a[-3:].copy(), b))
