# Listing the memory that a core will touch next, for the kernel to prefetch: the words and the C of
# the following position, and the B that is packed meanwhile.
#
# Offers plan_lookahead.
# Uses job.pxi, task.pxi, transfers.pxi.

cdef Lookahead plan_lookahead(
    const Job* job, Core* core, const Task* task, Position following
) noexcept nogil:
    cdef Lookahead wanted = Lookahead(core.segments, core.segments, 0)
    cdef Transfer transfer
    cdef Py_ssize_t fractals = 0, steps
    if following.k >= task.end_k:
        return wanted

    transfer = transfer_of_b(job, core, task, following, 0)
    if job.schedule.keeps_b:
        queue_words(&wanted, &transfer)
    cdef Position after = next_position(job, task, following)
    if after.k < task.end_k:
        transfer = transfer_of_b(job, core, task, after, 0)
        if transfer.remaining:
            queue_matrix(&wanted, transfer.source)
            fractals += transfer.remaining

    transfer = transfer_of_a(job, core, task, following)
    if must_pack_a(job, following):
        queue_matrix(&wanted, transfer.source)
        fractals += transfer.remaining
    if job.schedule.resident:
        queue_words(&wanted, &transfer)
    if slice_end(job, following) == task.a.columns:
        queue_matrix(&wanted, block_of(&task.c, job, following))

    # Fractal steps hide a cache miss best. Packing prefetches only the segments that they leave.
    steps = job.product_count * ceil_div(task.c.rows, 8) * ceil_div(job.schedule.width, MAX_PANEL)
    steps *= job.schedule.slice_depth // FRACTAL
    wanted.per_fractal = ceil_div(max(wanted.end - wanted.next - steps, 0), max(fractals, 1))
    return wanted


cdef void queue_words(Lookahead* wanted, const Transfer* transfer) noexcept nogil:
    cdef Py_ssize_t entries = transfer.plane_size * plane_count(transfer.splitting)
    queue_bytes(wanted, <char*>transfer.words, entries * sizeof(uint16_t))


cdef void queue_matrix(Lookahead* wanted, Matrix matrix) noexcept nogil:
    cdef bint by_rows = is_row_major(&matrix)
    cdef Py_ssize_t runs = matrix.rows if by_rows else matrix.columns, run
    cdef Py_ssize_t size = (matrix.columns if by_rows else matrix.rows) * matrix.entry_size
    cdef Py_ssize_t stride = matrix.row_stride if by_rows else matrix.column_stride
    if (matrix.column_stride if by_rows else matrix.row_stride) != matrix.entry_size:
        return  # the entries are gathered one by one, which takes longer than their misses
    if stride == size:
        runs, size = 1, runs * size
    for run in range(runs):
        queue_bytes(wanted, matrix.data + run * stride, size)


cdef inline void queue_bytes(Lookahead* wanted, const char* start, Py_ssize_t size) noexcept nogil:
    cdef const char* first = start - <size_t>start % CACHE_LINE
    cdef const char** list_end = wanted.end
    cdef Py_ssize_t vacant = MAX_SEGMENTS - (wanted.end - wanted.next), index
    cdef Py_ssize_t count = min((start + size - first + SEGMENT_BYTES - 1) // SEGMENT_BYTES, vacant)
    for index in range(count):
        list_end[index] = first + index * SEGMENT_BYTES
    wanted.end += count
