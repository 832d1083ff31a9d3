# The buffers of each core, all allocated in one piece.
#
# Offers allocate_cores.
# Uses job.pxi.

cdef extern from * nogil:
    """
    #ifdef __SANITIZE_ADDRESS__
    #include <sanitizer/asan_interface.h>
    #else
    #define ASAN_POISON_MEMORY_REGION(start, size) (void)0
    #endif
    """
    void poison "ASAN_POISON_MEMORY_REGION" (void* start, size_t size)


cdef inline char* aligned(char* memory) noexcept nogil:
    return memory + (-<size_t>memory) % CACHE_LINE


cdef inline char* take_bytes(char* memory, Py_ssize_t* used, Py_ssize_t size) noexcept nogil:
    """The next `size` bytes. The gap after them lets AddressSanitizer see an overrun."""
    cdef Py_ssize_t start = used[0]
    used[0] += size + CACHE_LINE
    if not memory:
        return NULL
    poison(memory + start + size, CACHE_LINE)
    return memory + start


cdef Py_ssize_t lay_out(const Job* job, Core* core, char* memory) noexcept nogil:
    """Give a core its buffers from `memory`, and return their size. NULL asks only for the size."""
    cdef const Schedule* schedule = &job.schedule
    cdef Py_ssize_t depth = schedule.slice_depth, plane = plane_size(job) * sizeof(float)
    cdef Py_ssize_t a_per_k = plane_count(&job.a_splitting) * schedule.height  # entries in L1
    cdef Py_ssize_t b_per_k = plane_count(&job.b_splitting) * schedule.width
    cdef Py_ssize_t resident_depth = schedule.group_depth if schedule.resident else depth
    cdef bint grouped = group_count(job) > 1
    cdef bint packs = schedule.route == PACKED
    cdef bint carries = schedule.block_depth > depth or job.start != FROM_ZERO or not packs
    cdef int staged_planes = job.a_splitting.words * (2 if job.engine.fraction_bits else 1)
    cdef int sums = job.product_count if job.mode == TERMWISE and grouped else job.mode == REORDERED
    cdef Py_ssize_t task_blocks = ceil_div(schedule.task_width, schedule.width)
    cdef Py_ssize_t column_blocks = task_blocks if grouped else 1
    cdef Py_ssize_t kept_blocks = task_blocks if schedule.keeps_b else 0
    cdef Py_ssize_t k = padded(job.a.first.columns), used = 0
    core.ranges[0] = core.ranges[1] = empty_ranges()
    core.groups_added = core.entries_unpolled = 0
    core.l0b = <float*>take_bytes(memory, &used, L0B_SIZE * sizeof(float))
    if schedule.route != PACKED and schedule.route != FEW_ROWS:
        return used
    if not packs:
        a_per_k = b_per_k = 0

    core.segments = <const char**>take_bytes(memory, &used, MAX_SEGMENTS * sizeof(char*))
    core.l0a = <float*>take_bytes(
        memory, &used, staged_planes * schedule.height * depth * sizeof(float)
    )
    core.l1_b[0] = <uint16_t*>take_bytes(memory, &used, b_per_k * depth * sizeof(uint16_t))
    core.l1_b[1] = <uint16_t*>take_bytes(memory, &used, b_per_k * depth * sizeof(uint16_t))
    core.carried = <float*>take_bytes(memory, &used, job.product_count * plane if carries else 0)
    core.sums = <float*>take_bytes(memory, &used, sums * plane)
    core.totals = <float*>take_bytes(memory, &used, column_blocks * stream_count(job) * plane)
    core.l1_a = <uint16_t*>take_bytes(memory, &used, a_per_k * resident_depth * sizeof(uint16_t))
    core.kept_from = <Py_ssize_t*>take_bytes(
        memory, &used, padded(kept_blocks) * sizeof(Py_ssize_t)
    )
    core.kept_b = <uint16_t*>take_bytes(memory, &used, kept_blocks * b_per_k * k * sizeof(uint16_t))
    core.doubles = <double*>take_bytes(
        memory, &used, DOUBLES_SIZE * sizeof(double) if job.engine.path == IN_DOUBLES else 0
    )
    if memory:
        memset(core.kept_from, -1, kept_blocks * sizeof(Py_ssize_t))
    return used


cdef void* allocate_cores(Job* job) except NULL:
    """Allocate every core's buffers in one piece, which the caller frees."""
    cdef Core measured
    cdef int threads = job.schedule.threads, index
    cdef Py_ssize_t each = lay_out(job, &measured, NULL), header = threads * sizeof(Core)
    cdef Py_ssize_t size = header + CACHE_LINE + threads * each
    cdef char* memory = <char*>malloc(size)
    if not memory:
        raise MemoryError(
            f"cannot allocate {size} bytes of workspace for {threads} thread(s); "
            "use fewer threads or a smaller blocking"
        )
    prefer_huge_pages(memory, size)
    cdef char* buffers = aligned(memory + header)
    job.cores = <Core*>memory
    for index in range(threads):
        lay_out(job, &job.cores[index], buffers + index * each)
    return memory
