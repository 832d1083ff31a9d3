# What the pool uses of OpenMP, with stand-ins for a build without it. Nothing here may be newer
# than OpenMP 4.5: the runtime is whichever the process loaded first, such as PyTorch's own.

cdef extern from * nogil:
    """
    #ifdef _OPENMP
    #include <omp.h>
    #define HAS_OPENMP 1
    #else
    #define HAS_OPENMP 0
    #define omp_get_max_threads() 1
    #define omp_get_thread_limit() 1
    #define omp_get_num_procs() 1
    #define omp_get_num_threads() 1
    #define omp_in_parallel() 0
    #endif

    static inline void unbind_within_places(void) {
    #if HAS_OPENMP && defined(__linux__)
        cpu_set_t all;
        int cpus[CPU_SETSIZE];
        CPU_ZERO(&all);
        for (int place = 0; place < omp_get_num_places(); place++) {
            int count = omp_get_place_num_procs(place);
            if (count > CPU_SETSIZE) return;
            omp_get_place_proc_ids(place, cpus);
            while (count--) CPU_SET(cpus[count], &all);
        }
        if (CPU_COUNT(&all)) sched_setaffinity(0, sizeof all, &all);
    #endif
    }
    """
    bint HAS_OPENMP
    int omp_get_max_threads()
    int omp_get_thread_limit()
    int omp_get_num_procs()
    int omp_get_num_threads()
    bint omp_in_parallel()
    void unbind_within_places()  # undoes OMP_PROC_BIND for this thread, but keeps to OMP_PLACES
