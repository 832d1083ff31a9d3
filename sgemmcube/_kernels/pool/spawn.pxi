# Adding workers to the pool. libgomp ends the process if a thread will not start, so the threads
# are first started in a trial.
#
# Offers spawn.
# Uses queue.pxi.

cdef enum:
    # The trial leaves this much memory free. glibc may take 64 MiB for a new thread's heap.
    SPARE_BYTES = 80 << 20


cdef struct Launch:
    int wanted, started
    size_t stack_size
    Py_ssize_t finished


def spawn(int wanted, size_t stack_size):
    """Grow the pool for a product that wants so many workers, and return how many it can have.

    `stack_size` is what OpenMP was told to give its threads, or 0. The GIL is held throughout, so
    that no Python thread forks, or takes the memory that the trial found.
    """
    pthread_mutex_lock(&pool.lock)
    cdef int needed = wanted + pool.slots
    pthread_mutex_unlock(&pool.lock)
    if needed > max(wanted, pool.workers):  # callers share workers, once each CPU has one
        needed = max(wanted, min(needed, omp_get_num_procs() - 1))

    cdef Launch launch = Launch(needed - pool.workers, 0, stack_size, 0)
    cdef pthread_t leader
    if launch.wanted > 0 and pthread_create(&leader, NULL, lead, &launch) == 0:
        pthread_detach(leader)
        while not atomic_read(&launch.finished):
            sched_yield()
        pool.workers += launch.started
    return min(wanted, pool.workers)


cdef void* lead(void* argument) noexcept nogil:
    """Open a parallel region, and serve in it as one of the workers."""
    cdef Launch* launch = <Launch*>argument
    cdef void* spare = malloc(SPARE_BYTES)
    if not spare:
        atomic_increment(&launch.finished)
        return NULL
    cdef int size = 1 + try_starting(launch.wanted - 1, launch.stack_size, spare)
    free(spare)
    with parallel(num_threads=size):
        unbind_within_places()  # or every leader would be bound to the first place
        if threadid() == 0:
            launch.started = omp_get_num_threads()
            atomic_increment(&launch.finished)
        serve()
    return NULL


cdef struct Trial:
    pthread_mutex_t gate
    void* held  # so that the compiler cannot drop its allocation


cdef int try_starting(int count, size_t stack_size, void* held) noexcept nogil:
    """Start up to `count` threads, all alive at once, and return how many the system allowed."""
    cdef pthread_attr_t attributes
    cdef size_t usual
    cdef Trial trial
    trial.held = held
    pthread_attr_init(&attributes)
    pthread_attr_getstacksize(&attributes, &usual)
    pthread_attr_setstacksize(&attributes, max(stack_size, usual))
    pthread_mutex_init(&trial.gate, NULL)
    pthread_mutex_lock(&trial.gate)
    cdef int started = start_and_join(count, &attributes, &trial)
    pthread_attr_destroy(&attributes)
    if started:
        usleep(2000)  # a joined thread counts against the system's limit for a moment longer
    return started


cdef int start_and_join(int count, const pthread_attr_t* attributes, Trial* trial) noexcept nogil:
    cdef pthread_t thread
    if count == 0 or pthread_create(&thread, attributes, wait_at_gate, trial) != 0:
        pthread_mutex_unlock(&trial.gate)
        return 0
    cdef int others = start_and_join(count - 1, attributes, trial)
    pthread_join(thread, NULL)
    return 1 + others


cdef void* wait_at_gate(void* trial) noexcept nogil:
    pthread_mutex_lock(&(<Trial*>trial).gate)
    pthread_mutex_unlock(&(<Trial*>trial).gate)
    return NULL
