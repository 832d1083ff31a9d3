# The few services of the C library and the compiler that Cython does not declare.

from libc.stdint cimport uint32_t
from posix.time cimport CLOCK_MONOTONIC, clock_gettime, timespec


cdef extern from "<fenv.h>" nogil:
    ctypedef struct fenv_t:
        pass
    const fenv_t* FE_DFL_ENV
    int fegetenv(fenv_t* environment)
    int fesetenv(const fenv_t* environment)


cdef extern from "<pthread.h>" nogil:
    ctypedef unsigned long pthread_t
    ctypedef struct pthread_attr_t:
        pass
    ctypedef struct pthread_mutex_t:
        pass
    ctypedef struct pthread_cond_t:
        pass
    int pthread_create(pthread_t*, const pthread_attr_t*, void* (*)(void*) noexcept nogil, void*)
    int pthread_join(pthread_t, void**)
    pthread_t pthread_self()
    int pthread_detach(pthread_t)
    int pthread_atfork(void*, void*, void (*in_child)() noexcept nogil)
    int pthread_attr_init(pthread_attr_t*)
    int pthread_attr_destroy(pthread_attr_t*)
    int pthread_attr_getstacksize(const pthread_attr_t*, size_t*)
    int pthread_attr_setstacksize(pthread_attr_t*, size_t)
    int pthread_mutex_init(pthread_mutex_t*, const void*)
    int pthread_mutex_lock(pthread_mutex_t*)
    int pthread_mutex_unlock(pthread_mutex_t*)
    int pthread_cond_init(pthread_cond_t*, const void*)
    int pthread_cond_wait(pthread_cond_t*, pthread_mutex_t*)
    int pthread_cond_signal(pthread_cond_t*)


cdef extern from "vector/status.h" nogil:
    ctypedef struct FloatMode:
        pass
    void enter_default_mode(FloatMode* saved)
    void restore_mode(const FloatMode* saved)
    void round_toward_zero(bint toward_zero)
    void clear_inexact_flag()
    bint inexact_flag()


cdef extern from * nogil:
    uint32_t swap_bytes "__builtin_bswap32" (uint32_t x)


cdef extern from "<sched.h>" nogil:
    int sched_yield()


cdef extern from * nogil:
    """
    #define atomic_read(p) __atomic_load_n(p, __ATOMIC_ACQUIRE)
    #define atomic_increment(p) __atomic_fetch_add(p, 1, __ATOMIC_ACQ_REL)
    """
    Py_ssize_t atomic_read(const Py_ssize_t* counter)
    Py_ssize_t atomic_increment(Py_ssize_t* counter)  # returns the value before


cdef extern from * nogil:
    """
    #include <sys/mman.h>
    static inline void prefer_huge_pages(char *start, size_t size) {
    #ifdef MADV_HUGEPAGE
        size_t huge = 2 << 20, skipped = -(size_t)start % huge;
        if (size >= 2 * huge) madvise(start + skipped, size - skipped, MADV_HUGEPAGE);
    #endif
    }
    """
    void prefer_huge_pages(char* start, size_t size)


cdef inline double now() noexcept nogil:
    cdef timespec time
    clock_gettime(CLOCK_MONOTONIC, &time)
    return time.tv_sec + 1e-9 * time.tv_nsec
