"""What the CPU can run, and the floating-point environment."""

from .support.system cimport FE_DFL_ENV, fegetenv, fenv_t, fesetenv


cdef extern from *:
    """
    #if defined(__x86_64__)
    #include <cpuid.h>
    static int has_f16c(void) {
        unsigned a, b, c, d;
        return __get_cpuid(1, &a, &b, &c, &d) && (c & bit_F16C);
    }
    #define HAS __builtin_cpu_supports
    #define RUNS_AVX2 (HAS("avx2") && HAS("fma") && has_f16c())
    #define RUNS_AVX512 (RUNS_AVX2 && HAS("avx512f") && HAS("avx512bw"))
    #else
    #define RUNS_AVX2 0
    #define RUNS_AVX512 0
    #endif

    #if defined(__aarch64__)
    #define RUNS_NEON 1
    #else
    #define RUNS_NEON 0
    #endif
    """
    bint RUNS_AVX512, RUNS_AVX2, RUNS_NEON


def instruction_sets():
    """The instruction sets that this CPU and its operating system run, fastest first."""
    runs = {"avx512": RUNS_AVX512, "avx2": RUNS_AVX2, "neon": RUNS_NEON, "portable": True}
    return [name for name in runs if runs[name]]


cdef class DefaultFloatEnvironment:
    """Round to nearest, keep subnormals and trap nothing; then restore the caller's settings."""

    cdef fenv_t callers

    def __enter__(self):
        fegetenv(&self.callers)
        fesetenv(FE_DFL_ENV)

    def __exit__(self, kind, error, traceback):
        fesetenv(&self.callers)
