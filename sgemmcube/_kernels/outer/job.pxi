# One call's description, shared by all cores, and each core's own buffers.
#
# Offers MAX_STRETCHES, Start, Route, Product, Schedule, Core, Job, pieces, group_count,
#   stream_count, plane_size, lay_out, aligned.
# Uses arguments.pxi, interrupt.pxi.

cdef enum:
    MAX_STRETCHES = 1024


cdef enum Start:  # see records.Start
    FROM_ZERO
    ACCUMULATOR_FROM_C
    SUM_FROM_C


cdef enum Route:  # see records.Route
    PACKED
    FEW_ROWS
    ONE_STEP


cdef struct Product:
    int a_word, b_word
    float weight


cdef struct Schedule:  # see records.Schedule
    Py_ssize_t height, width, span, tail_span
    Py_ssize_t slice_depth, block_depth, group_depth
    bint resident, keeps_b, share_groups
    Route route
    int threads


cdef struct Core:
    uint16_t* l1_a
    uint16_t* l1_b[2]
    uint16_t* kept_b  # the words of one span of B, for the core's later block rows
    Py_ssize_t* kept_spans  # for each column block there, the span that it came from, or -1
    float* l0a
    float* l0b
    float* carried  # each term's accumulators, until their block ends
    float* sums  # termwise: each term's sum over a later group. Reordered: one block's terms
    float* totals  # the sums over all groups so far, for each column block of a task
    const char** stretches  # to look ahead to
    Span spans[2]  # of A and of B
    Py_ssize_t groups_added  # to `totals`, when cores share the groups
    Py_ssize_t entries_unpolled  # of C, written since the last look for Ctrl-C


cdef struct Job:
    const Kernel* kernel
    Matrices a, b, c
    Matrices a_shifts, b_shifts  # without data, unless the policy is "rescale"
    bint unshift  # undo the shifts in C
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


cdef inline Py_ssize_t pieces(Py_ssize_t size, Py_ssize_t piece) noexcept nogil:
    return quotient(size + piece - 1, piece)


cdef inline Py_ssize_t group_count(const Job* job) noexcept nogil:
    return pieces(job.a.first.columns, job.schedule.group_depth)


cdef inline int stream_count(const Job* job) noexcept nogil:
    """How many sums run along k for each entry of C."""
    return job.product_count if job.mode == TERMWISE else 1


cdef inline Py_ssize_t plane_size(const Job* job) noexcept nogil:
    return job.schedule.height * job.schedule.width


cdef Py_ssize_t lay_out(const Job* job, Core* core, char* memory) noexcept nogil:
    """Give a core its buffers from `memory`, and return their size. NULL only asks the size."""
    cdef const Schedule* schedule = &job.schedule
    cdef Py_ssize_t depth = schedule.slice_depth, plane = plane_size(job) * sizeof(float)
    cdef Py_ssize_t a_line = plane_count(&job.a_splitting) * schedule.height
    cdef Py_ssize_t b_line = plane_count(&job.b_splitting) * schedule.width
    cdef Py_ssize_t resident_depth = schedule.group_depth if schedule.resident else depth
    cdef bint grouped = group_count(job) > 1
    cdef bint packs = schedule.route == PACKED
    cdef bint carries = schedule.block_depth > depth or job.start != FROM_ZERO or not packs
    cdef int staged_planes = job.a_splitting.words * (2 if job.engine.fraction_bits else 1)
    cdef int sums = job.product_count if job.mode == TERMWISE and grouped else job.mode == REORDERED
    cdef Py_ssize_t column_blocks = pieces(schedule.span, schedule.width) if grouped else 1
    cdef Py_ssize_t kept_blocks = pieces(schedule.span, schedule.width) if schedule.keeps_b else 0
    cdef Py_ssize_t k = padded(job.a.first.columns), used = 0
    core.spans[0] = core.spans[1] = empty_span()
    core.groups_added = core.entries_unpolled = 0
    core.l0b = <float*>carve(memory, &used, L0B_SIZE * sizeof(float))
    if schedule.route == ONE_STEP:
        return used
    if not packs:
        a_line = b_line = 0

    core.stretches = <const char**>carve(memory, &used, MAX_STRETCHES * sizeof(char*))
    core.l0a = <float*>carve(
        memory, &used, staged_planes * schedule.height * depth * sizeof(float)
    )
    core.l1_b[0] = <uint16_t*>carve(memory, &used, b_line * depth * sizeof(uint16_t))
    core.l1_b[1] = <uint16_t*>carve(memory, &used, b_line * depth * sizeof(uint16_t))
    core.carried = <float*>carve(memory, &used, job.product_count * plane if carries else 0)
    core.sums = <float*>carve(memory, &used, sums * plane)
    core.totals = <float*>carve(memory, &used, column_blocks * stream_count(job) * plane)
    core.l1_a = <uint16_t*>carve(memory, &used, a_line * resident_depth * sizeof(uint16_t))
    core.kept_spans = <Py_ssize_t*>carve(
        memory, &used, padded(kept_blocks) * sizeof(Py_ssize_t)
    )
    core.kept_b = <uint16_t*>carve(memory, &used, kept_blocks * b_line * k * sizeof(uint16_t))
    if memory:
        memset(core.kept_spans, -1, kept_blocks * sizeof(Py_ssize_t))
    return used


cdef extern from * nogil:
    """
    #ifdef __SANITIZE_ADDRESS__
    #include <sanitizer/asan_interface.h>
    #else
    #define ASAN_POISON_MEMORY_REGION(start, size) (void)0
    #endif
    """
    void forbid "ASAN_POISON_MEMORY_REGION" (void* start, size_t size)


cdef inline char* aligned(char* memory) noexcept nogil:
    return memory + (-<size_t>memory) % CACHE_LINE


cdef inline char* carve(char* memory, Py_ssize_t* used, Py_ssize_t size) noexcept nogil:
    """The next `size` bytes. The gap after them lets AddressSanitizer see an overrun."""
    cdef Py_ssize_t start = used[0]
    used[0] += size + CACHE_LINE
    if not memory:
        return NULL
    forbid(memory + start + size, CACHE_LINE)
    return memory + start
