# What a core will touch next: the following step's words and its C, and the B that it packs.
#
# Offers plan_lookahead.
# Uses job.pxi, loops.pxi.

cdef Lookahead plan_lookahead(
    const Job* job, Core* core, const Task* task, Step following
) noexcept nogil:
    cdef Lookahead wanted = Lookahead(core.stretches, core.stretches, 0)
    cdef Transfer transfer
    cdef Py_ssize_t fractals = 0, steps
    if following.k >= task.end_k:
        return wanted

    transfer = transfer_of_b(job, core, task, following, 0)
    if job.schedule.keeps_b:
        want_words(&wanted, &transfer)
    cdef Step after = next_step(job, task, following)
    if after.k < task.end_k:
        transfer = transfer_of_b(job, core, task, after, 0)
        if transfer.remaining:
            want_matrix(&wanted, transfer.source)
            fractals += transfer.remaining

    transfer = transfer_of_a(job, core, task, following)
    if must_pack_a(job, following):
        want_matrix(&wanted, transfer.source)
        fractals += transfer.remaining
    if job.schedule.resident:
        want_words(&wanted, &transfer)
    if slice_end(job, following) == task.a.columns:
        want_matrix(&wanted, block_of(&task.c, job, following))

    # Fractal steps hide a miss best. Packing takes on only what they are too few for.
    steps = job.product_count * pieces(task.c.rows, 8) * pieces(job.schedule.width, MAX_PANEL)
    steps *= job.schedule.slice_depth // FRACTAL
    wanted.per_fractal = pieces(max(wanted.end - wanted.next - steps, 0), max(fractals, 1))
    return wanted


cdef void want_words(Lookahead* wanted, const Transfer* transfer) noexcept nogil:
    cdef Py_ssize_t entries = transfer.plane_size * plane_count(transfer.splitting)
    want_bytes(wanted, <char*>transfer.words, entries * sizeof(uint16_t))


cdef void want_matrix(Lookahead* wanted, Matrix matrix) noexcept nogil:
    cdef bint by_rows = lies_by_rows(&matrix)
    cdef Py_ssize_t lines = matrix.rows if by_rows else matrix.columns, line
    cdef Py_ssize_t size = (matrix.columns if by_rows else matrix.rows) * matrix.entry_size
    cdef Py_ssize_t stride = matrix.row_stride if by_rows else matrix.column_stride
    if (matrix.column_stride if by_rows else matrix.row_stride) != matrix.entry_size:
        return  # the entries are gathered one by one, which takes longer than their misses
    if stride == size:
        lines, size = 1, lines * size
    for line in range(lines):
        want_bytes(wanted, matrix.data + line * stride, size)


cdef inline void want_bytes(Lookahead* wanted, const char* start, Py_ssize_t size) noexcept nogil:
    cdef const char* first = start - <size_t>start % CACHE_LINE
    cdef const char** list_end = wanted.end
    cdef Py_ssize_t room = MAX_STRETCHES - (wanted.end - wanted.next), index
    cdef Py_ssize_t count = min((start + size - first + STRETCH - 1) // STRETCH, room)
    for index in range(count):
        list_end[index] = first + index * STRETCH
    wanted.end += count
