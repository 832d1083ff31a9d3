# A job, which describes one product to all cores, and the state of each core.
#
# Offers MAX_SEGMENTS, Product, Schedule, Core, Job, ceil_div, group_count, stream_count,
#   plane_size, counting, wait_for.
# Uses no other file.

cdef enum:
    MAX_SEGMENTS = 1024


cdef struct Product:  # see records.Plan.products
    int a_word, b_word
    float weight


cdef struct Schedule:  # see records.Schedule
    Py_ssize_t height, width, task_width, tail_width
    Py_ssize_t slice_depth, block_depth, group_depth
    bint resident, keeps_b, share_groups
    Route route
    int threads


cdef struct Core:
    uint16_t* l1_a
    uint16_t* l1_b[2]
    uint16_t* kept_b  # the words of a task's columns of B, for the core's later block rows
    Py_ssize_t* kept_from  # for each column block there, its task's `b_range`, or -1
    float* l0a
    float* l0b
    double* doubles
    float* carried  # each term's accumulators, until their block ends
    float* sums  # termwise: each term's sum over a later group. Reordered: one block's terms
    float* totals  # the sums over all groups so far, for each column block of a task
    const char** segments  # the list for a Lookahead
    LaneRanges ranges[2]  # of A and of B
    Counts counts[2]  # likewise, if the job counts
    Py_ssize_t groups_added  # how many groups `totals` holds, when cores share the groups
    Py_ssize_t entries_unpolled  # entries of C written since the last poll for Ctrl-C


cdef struct Job:
    const Kernel* kernel
    Matrices a, b, c
    Matrices a_shifts, b_shifts  # without data, unless the policy is "rescale"
    bint is_one_band  # if so, the shifts drop no entry, and are undone in C
    bint counts_entries
    Start start
    Splitting a_splitting, b_splitting
    Engine engine
    Mode mode
    bint transposed
    int product_count
    Product products[MAX_TERMS]
    Schedule schedule
    bint double_buffered
    Core* cores

    Py_ssize_t tasks, tasks_claimed, tasks_done
    Py_ssize_t blocks_not_finite
    Interrupt interrupt


cdef inline Py_ssize_t ceil_div(Py_ssize_t size, Py_ssize_t piece) noexcept nogil:
    return quotient(size + piece - 1, piece)


cdef inline Py_ssize_t group_count(const Job* job) noexcept nogil:
    return ceil_div(job.a.first.columns, job.schedule.group_depth)


cdef inline int stream_count(const Job* job) noexcept nogil:
    """How many sums run along k for each entry of C."""
    return job.product_count if job.mode == TERMWISE else 1


cdef inline Py_ssize_t plane_size(const Job* job) noexcept nogil:
    return job.schedule.height * job.schedule.width


cdef inline Prologue counting(const Job* job, Core* core, int operand) noexcept nogil:
    """A prologue that counts the entries of A (operand 0) or B (1), if the job does."""
    cdef Prologue prologue = no_prologue()
    if job.counts_entries:
        prologue.counts = &core.counts[operand]
    return prologue


cdef bint wait_for(Job* job, Core* core, const Py_ssize_t* counter, Py_ssize_t goal) noexcept nogil:
    """Wait until other cores have raised a counter to `goal`. Return False if interrupted."""
    while atomic_read(counter) < goal:
        if interrupted(&job.interrupt, core == job.cores):
            return False
        sched_yield()
    return True
