# Numbered tasks that do not depend on each other, run by the caller and the pool's workers.
#
# Offers Tasks, run_tasks, should_stop.
# Uses no other file.

cdef struct Tasks:
    void (*run)(Tasks* tasks, Py_ssize_t number, int core) noexcept nogil
    const void* job
    Py_ssize_t count, claimed, done
    char* scratch  # `scratch_size` bytes for each core, since a thread's stack may be small
    size_t scratch_size
    Interrupt interrupt


cdef int run_tasks(Tasks* tasks, int threads) except -1:
    """Run all the tasks, of which the caller has set `run`, `job`, `count` and `scratch_size`."""
    threads = max(1, min(threads, tasks.count))
    cdef char* memory = <char*>malloc(threads * tasks.scratch_size + CACHE_LINE)
    if not memory:
        raise MemoryError(f"cannot allocate the scratch space of {threads} threads")
    tasks.scratch = memory + -<size_t>memory % CACHE_LINE
    tasks.claimed = tasks.done = 0
    with nogil:
        tasks.interrupt = start_polling()
        run_in_pool(claim_tasks, tasks, threads)
    free(memory)
    return raise_pending(&tasks.interrupt)


cdef inline bint should_stop(Tasks* tasks, int core) noexcept nogil:
    return interrupted(&tasks.interrupt, core == 0)


cdef void claim_tasks(void* shared, int core) noexcept nogil:
    cdef Tasks* tasks = <Tasks*>shared
    cdef Py_ssize_t number
    cdef FloatMode inherited
    enter_default_mode(&inherited)
    while not should_stop(tasks, core):
        number = atomic_increment(&tasks.claimed)
        if number >= tasks.count:
            break
        tasks.run(tasks, number, core)
        atomic_increment(&tasks.done)
    # Only the caller can see a Ctrl-C, so it stays until the workers have finished.
    while core == 0 and atomic_read(&tasks.done) < tasks.count and not should_stop(tasks, core):
        sched_yield()
    restore_mode(&inherited)
