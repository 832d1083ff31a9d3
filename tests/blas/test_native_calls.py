"""Calls that stay native are counted, and a name that we offer is one that we can serve."""

import resource
import signal
import subprocess
import sys

import pytest
from blas_support import compile_text, from_debian

from sgemmcube._blas import records

pytestmark = pytest.mark.slow  # each test compiles a library and a program

LIBRARY = """
#include <stdio.h>
void dgemm_(char *ta, char *tb, int *m, int *n, int *k, double *alpha, double *a, int *lda,
            double *b, int *ldb, double *beta, double *c, int *ldc) { *c = 42; }
void cblas_dgemm(int layout, int ta, int tb, int m, int n, int k, double alpha, double *a, int lda,
                 double *b, int ldb, double beta, double *c, int ldc)
{
    dgemm_("N", "N", &m, &n, &k, &alpha, a, &lda, b, &ldb, &beta, c, &ldc);
}
void dgetrf_(int *m, int *n, double *a, int *lda, int *pivots, int *info) { *info = 0; }
void sgemm_(void) { puts("own"); }
void sgemm(void) { puts("own"); }
void zgemm3m_(void) {}
void cblas_sgemm_batch(void) {}
void dsymmetrize(void) {}
"""
PRELUDE = """
#define _GNU_SOURCE
#include <dlfcn.h>
#include <pthread.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>
void dgemm_(), dgetrf_(), sgemm_(), sgemm(), zgemm3m_(), cblas_sgemm_batch(), dsymmetrize();
void cblas_dgemm();
int two = 2, three = 3, four = 4;
double a[16] = {2}, c[16], one = 1, zero = 0;
float x[16] = {2}, y[16], one_f = 1, zero_f = 0;
#define DGEMM dgemm_("N", "N", &two, &three, &four, &one, a, &four, a, &four, &zero, c, &four)
#define SGEMM(f, k) f("N", "N", &three, &three, &k, &one_f, x, &four, x, &four, &zero_f, y, &four)
"""


@pytest.fixture
def build(tmp_path):
    def build(body, library=LIBRARY, before=""):
        shared = compile_text(tmp_path / "libown.so", library, "-shared", "-fPIC")
        source = f"{PRELUDE}{before}\nint main(void) {{ {body}; return 0; }}"
        return compile_text(tmp_path / "program", source, shared, "-pthread", "-ldl", "-pie")

    return build


def work(command):
    return sorted(
        (x["operator"], x["reason"], x["calls"], x["flops"]) for x in command.report["native"]
    )


def test_fp64_is_counted_across_threads_forks_and_a_crash(blas, build):
    often = "void *often(void *_) { for (int i = 0; i < 1000; i++) DGEMM; return 0; }"
    body = """pthread_t thread; pthread_create(&thread, 0, often, 0); often(0);
        pthread_join(thread, 0); if (!fork()) often(0), _exit(0); wait(0);
        printf("%g", *c); fflush(stdout); kill(getpid(), 9)"""
    command = blas(build(body, before=f"#include <signal.h>\n{often}"))
    assert (command.status, command.stdout) == (-signal.SIGKILL, "42")
    assert work(command) == [("dgemm", "double precision", 3000, 3000 * 48)]
    assert "program" in command.report["native"][0]["layer"]
    assert "--fp64 ozaki_2" in command.prose


def test_fp64_is_emulated_on_request(blas, build):
    command = blas("--fp64", "ozaki_2:moduli=12", build('DGEMM; printf("%g", *c)'))
    assert (command.stdout, command.calls, command.native) == ("4", {"dgemm": 1}, set())
    assert "ozaki_2_fp64:moduli=12" in command.report["arithmetic"]


def test_a_call_through_cblas_and_a_factorisation_count_once_each(blas, build):
    body = """cblas_dgemm(102, 111, 111, 2, 3, 4, 1.0, a, 4, a, 4, 0.0, c, 4);
        int n = 30, info; dgetrf_(&n, &n, a, &n, a, &info)"""
    assert work(blas(build(body))) == [
        ("dgemm", "double precision", 1, 48),
        ("dgetrf", "double precision", 1, 2 * 30**3 // 3),
    ]


def test_a_full_table_loses_no_count(blas, build):
    def prepare():
        resource.setrlimit(resource.RLIMIT_FSIZE, (3 * records.RECORD_SIZE,) * 2)

    command = blas(build("DGEMM;\nDGEMM;\nDGEMM;\nDGEMM"), prepare=prepare)
    assert sum(row["flops"] for row in command.report["native"]) == 4 * 48
    assert "other sites" in {row["layer"] for row in command.report["native"]}


def test_a_product_with_a_side_under_the_least_size_stays_native(blas, build):
    command = blas("--min-size", "3", build("SGEMM(sgemm_, two); SGEMM(sgemm_, three)"))
    assert (command.stdout, command.calls) == ("own\n", {"sgemm": 1})
    assert work(command) == [("sgemm", "under --min-size", 1, 36)]


def test_other_level_3_routines_are_named(blas, build):
    command = blas(build("zgemm3m_(); cblas_sgemm_batch(); dsymmetrize(); SGEMM(sgemm, two)"))
    assert command.calls == {"sgemm": 1}
    assert "imports cblas_sgemm_batch and zgemm3m_." in command.report["verdict"]
    assert "imports" not in blas(build("DGEMM; dsymmetrize()")).report["verdict"]


def test_the_imports_of_a_plugin_are_named(blas, build, tmp_path):
    plugin = "void zgemm3m_(); void f(void) { zgemm3m_(); }"
    compile_text(tmp_path / "plugin.so", plugin, "-shared", "-fPIC")
    assert "zgemm3m_" in blas(build('dlopen("./plugin.so", RTLD_LAZY)')).prose


@pytest.mark.parametrize("name", ["dsyrk", "SGETRF"])
def test_a_function_that_only_shares_a_name_is_left_alone(blas, build, name):
    types = ["int", "float"] * 10
    parameters = ", ".join(f"{kind} x{i}" for i, kind in enumerate(types))
    total = " + ".join(f"{i} * x{i}" for i in range(20))
    body = f'printf("%ld", {name}({", ".join(map(str, range(20)))}))'
    library = f"long {name}({parameters}) {{ return {total}; }}"
    command = blas(build(body, library, before=f"long {name}({parameters});"))
    assert (command.status, int(command.stdout)) == (0, sum(i * i for i in range(20)))


def test_dlsym_finds_no_lapack_that_the_program_lacks(blas, build):
    body = 'printf("%d%d", !dlsym(RTLD_DEFAULT, "sgetrf_"), !dlsym(RTLD_DEFAULT, "dgetrf_"))'
    assert blas(build(f"DGEMM; {body}")).stdout == "10"


def test_a_weak_level_3_routine_is_served_in_full(blas, build):
    before = "__attribute__((weak)) void sgemm_64_(), dgemm_64_(), strsm_64_();"
    body = """int64_t n = 1, none = 0, bad = -1; float half = 0.5; *y = 6;
        sgemm_64_("N", "N", &n, &n, &none, &one_f, 0, &n, 0, &n, &half, y, &n); printf("%g ", *y);
        sgemm_64_("N", "N", &none, &n, &n, &one_f, 0, &n, 0, &n, &half, 0, &n);
        sgemm_64_("N", "N", &bad, &n, &n, &one_f, 0, &n, 0, &n, &half, 0, &n);
        strsm_64_("L", "L", "N", "N", &n, &n, &zero_f, 0, &n, y, &n); printf("%g ", *y);
        dgemm_64_("N", "N", &n, &n, &n, &one, a, &n, a, &n, &zero, c, &n); printf("%g", *c)"""
    command = blas(build(body, before=before))
    assert (command.status, command.stdout, command.calls) == (0, "3 0 4", {})
    assert "called sgemm_64_ with an invalid argument" in command.stderr
    assert ("dgemm", "double precision") in command.native


def test_a_weak_reference_finds_no_lapack_that_the_program_lacks(blas, build):
    before = "__attribute__((weak)) void spotrf_(), dgetrf_();"
    body = 'DGEMM; printf("%d%d", !spotrf_, !dgetrf_); dgetrf_(&four, &four, a, &four, c, &two)'
    command = blas(build(body, before=before))
    assert (command.status, command.stdout) == (0, "10")
    assert ("dgetrf", "double precision") in command.native


@pytest.mark.parametrize("flags", [[], ["--lapack", "none"]])
def test_a_plugins_weak_factorisation_is_served_by_the_reference(blas, build, tmp_path, flags):
    from_debian("liblapack3", "lapack/liblapack.so.3")
    plugin = """__attribute__((weak)) void spotrf_();
        int root(float x) { int n = 1, info; spotrf_("L", &n, &x, &n, &info); return x; }"""
    compile_text(tmp_path / "plugin.so", plugin, "-shared", "-fPIC")
    body = """int (*root)(float) = dlsym(dlopen("./plugin.so", RTLD_NOW), "root");
        printf("%d", root(9))"""
    assert blas(*flags, build(body)).stdout == "3"


def test_numpy_in_fp64_keeps_its_bits_until_it_is_emulated(blas):
    from_debian("liblapack64-3", "lapack64/liblapack64.so.3")
    script = """import numpy as np
a = np.random.default_rng(0).uniform(-1, 1, (200, 200))
residual = np.einsum("ij,jk", a, np.linalg.solve(a, a.T)) - a.T
print(abs(residual).max(), (a @ a.copy()).sum().hex())"""
    command = blas(sys.executable, "-c", script)
    native = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert command.stdout == native.stdout
    assert command.native == {("dgemm", "double precision"), ("dgesv", "double precision")}
    for moduli, least, most in (15, 0, 1e-10), (8, 1e-8, 1):
        command = blas("--fp64", f"ozaki_2:{moduli}", sys.executable, "-c", script)
        assert least < float(command.stdout.split()[0]) < most
        assert {"dgemm", "dgesv > dgemm"} <= set(command.calls)
