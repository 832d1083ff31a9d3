"""What the CPU can run, what OpenMP allows, and the floating-point environment."""

from .system cimport (
    FE_DFL_ENV, fegetenv, fenv_t, fesetenv, pthread_create, pthread_join, pthread_t,
)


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
    #define RUNS_AVX512 (RUNS_AVX2 && HAS("avx512f"))
    #else
    #define RUNS_AVX2 0
    #define RUNS_AVX512 0
    #endif

    #if defined(__aarch64__)
    #define RUNS_NEON 1
    #else
    #define RUNS_NEON 0
    #endif

    #ifdef _OPENMP
    #include <omp.h>
    #define HAS_OPENMP 1
    #else
    #define HAS_OPENMP 0
    #define omp_get_max_threads() 1
    #define omp_get_thread_limit() 1
    #define omp_get_num_procs() 1
    #endif

    /* LLVM's runtime, which has the KMP names, looks after fork by itself. */
    #if defined(_OPENMP) && !defined(KMP_VERSION_MAJOR)
    #define end_idle_threads() omp_pause_resource_all(omp_pause_soft)
    #else
    #define end_idle_threads() (void)0
    #endif
    """
    bint RUNS_AVX512, RUNS_AVX2, RUNS_NEON, HAS_OPENMP
    int omp_get_max_threads()
    int omp_get_thread_limit()
    int omp_get_num_procs()
    void end_idle_threads()


OPENMP = HAS_OPENMP


def instruction_sets():
    """The instruction sets that this CPU and its operating system run, fastest first."""
    runs = {"avx512": RUNS_AVX512, "avx2": RUNS_AVX2, "neon": RUNS_NEON, "portable": True}
    return [name for name in runs if runs[name]]


def openmp_threads():
    """OpenMP's current limit for the calling thread."""
    return min(omp_get_max_threads(), omp_get_thread_limit())


def processors():
    """The number of CPUs that the affinity mask allows; 1 without OpenMP."""
    return omp_get_num_procs()


def try_starting_threads(int count):
    """Start up to `count` threads that do nothing, and return how many the system allowed."""
    cdef int started
    with nogil:
        started = start_threads(count)
    return started


cdef int start_threads(int count) noexcept nogil:
    """Each thread keeps its stack until it is joined, after all the others have been started."""
    cdef pthread_t thread
    if count == 0 or pthread_create(&thread, NULL, do_nothing, NULL) != 0:
        return 0
    cdef int others = start_threads(count - 1)
    pthread_join(thread, NULL)
    return 1 + others


cdef void* do_nothing(void* argument) noexcept nogil:
    return argument


def release_threads():
    """End the calling thread's idle team. A child of fork would wait for it for ever."""
    end_idle_threads()


cdef class DefaultFloatEnvironment:
    """Round to nearest, keep subnormals and trap nothing; then restore the caller's settings."""

    cdef fenv_t callers

    def __enter__(self):
        fegetenv(&self.callers)
        fesetenv(FE_DFL_ENV)

    def __exit__(self, kind, error, traceback):
        fesetenv(&self.callers)
