# What a core will read next: the following step's A, and the B that that step packs.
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
    if not transfer.remaining:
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
    else:
        want_words(&wanted, &transfer)

    # Fractal steps hide a miss best. Packing takes on only what they are too few for.
    steps = job.product_count * pieces(task.c.rows, 8) * pieces(job.schedule.width, MAX_PANEL)
    steps *= job.schedule.slice_depth // FRACTAL
    wanted.per_fractal = pieces(max(wanted.end - wanted.next - steps, 0), max(fractals, 1))
    return wanted


cdef void want_words(Lookahead* wanted, const Transfer* done) noexcept nogil:
    cdef Py_ssize_t entries = done.plane_size * plane_count(done.splitting)
    want_bytes(wanted, <char*>done.words, entries * sizeof(uint16_t))


cdef void want_matrix(Lookahead* wanted, Matrix matrix) noexcept nogil:
    cdef bint by_rows = lies_by_rows(&matrix)
    cdef Py_ssize_t lines = matrix.rows if by_rows else matrix.columns, line
    cdef Py_ssize_t size = (matrix.columns if by_rows else matrix.rows) * sizeof(float)
    cdef Py_ssize_t stride = matrix.row_stride if by_rows else matrix.column_stride
    if (matrix.column_stride if by_rows else matrix.row_stride) != sizeof(float):
        return  # the entries are gathered one by one, which takes longer than their misses
    if stride == size:
        lines, size = 1, lines * size
    for line in range(lines):
        want_bytes(wanted, matrix.data + line * stride, size)


cdef inline void want_bytes(Lookahead* wanted, const char* start, Py_ssize_t size) noexcept nogil:
    cdef Py_ssize_t offset = -<Py_ssize_t>(<size_t>start % CACHE_LINE)
    while offset < size and wanted.end - wanted.next < MAX_STRETCHES:
        wanted.end[0] = start + offset
        wanted.end += 1
        offset += STRETCH
