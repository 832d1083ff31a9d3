"""The pool: the OpenMP threads that help callers with their jobs. A process has one.

No caller opens a parallel region. A leader, which is a thread of ours, opens one and never closes
it, and the workers wait inside it for requests. That has three benefits. A caller meets no barrier,
where it would wait for a thread that never got to start. It does not use the threads that libgomp
caches for it, which are gone after a `fork`. And we decide how long our idle threads spin, without
deciding it for other libraries.
"""

from cython.parallel cimport parallel, threadid
from libc.stdlib cimport free, malloc
from posix.unistd cimport usleep

from .support.openmp cimport (
    HAS_OPENMP, omp_get_max_threads, omp_get_num_procs, omp_get_num_threads, omp_get_thread_limit,
    omp_in_parallel, unbind_within_places,
)
from .support.system cimport (
    atomic_increment, atomic_read, now, pthread_atfork, pthread_attr_destroy,
    pthread_attr_getstacksize, pthread_attr_init, pthread_attr_setstacksize, pthread_attr_t,
    pthread_cond_init, pthread_cond_signal, pthread_cond_t, pthread_cond_wait, pthread_create,
    pthread_detach, pthread_join, pthread_mutex_init, pthread_mutex_lock, pthread_mutex_t,
    pthread_mutex_unlock, pthread_t, sched_yield,
)

include "pool/queue.pxi"
include "pool/spawn.pxi"

OPENMP = HAS_OPENMP


def openmp_threads():
    """OpenMP's current limit for the calling thread."""
    return min(omp_get_max_threads(), thread_limit())


def thread_limit():
    """The most threads that OpenMP allows, whatever is asked for. Parallel regions do not nest."""
    return 1 if omp_in_parallel() else omp_get_thread_limit()


def processors():
    """The number of CPUs that the affinity mask allows; 1 without OpenMP."""
    return omp_get_num_procs()


reset_pool()
pthread_atfork(NULL, NULL, reset_pool)  # the child has none of the parent's threads
