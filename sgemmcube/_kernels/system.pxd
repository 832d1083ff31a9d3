# The few services of the C library and the compiler that Cython does not declare.

cdef extern from "<fenv.h>" nogil:
    ctypedef struct fenv_t:
        pass
    const fenv_t* FE_DFL_ENV
    enum:
        FE_TONEAREST
        FE_TOWARDZERO
    int fegetenv(fenv_t* environment)
    int fesetenv(const fenv_t* environment)
    int fesetround(int mode)


cdef extern from "<pthread.h>" nogil:
    ctypedef unsigned long pthread_t
    int pthread_create(pthread_t*, const void*, void* (*)(void*) noexcept nogil, void*)
    int pthread_join(pthread_t, void**)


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
