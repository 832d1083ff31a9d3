# Where the words of a position's blocks of A and B come from, and where in L1 they go.
#
# Offers must_pack_a, transfer_of_a, transfer_of_b.
# Uses job.pxi, prologues.pxi, task.pxi.

cdef inline bint must_pack_a(const Job* job, Position at) noexcept nogil:
    return at.column == 0 or not job.schedule.resident


cdef Transfer transfer_of_a(
    const Job* job, Core* core, const Task* task, Position at
) noexcept nogil:
    cdef Py_ssize_t rows = task.a.rows, depth = slice_end(job, at) - at.k
    cdef Py_ssize_t depth_before = at.k - at.group_start if job.schedule.resident else 0
    cdef uint16_t* words = core.l1_a + depth_before * padded(rows) * plane_count(&job.a_splitting)
    return start_transfer(
        submatrix(&task.a, 0, at.k, rows, depth), prologue_of_a(job, core, task, at),
        &job.a_splitting, &core.ranges[0], words, down=padded(depth), across=FRACTAL,
    )


cdef Transfer transfer_of_b(
    const Job* job, Core* core, const Task* task, Position at, int buffer
) noexcept nogil:
    cdef Py_ssize_t width = job.schedule.width, depth = slice_end(job, at) - at.k
    cdef Py_ssize_t column_block = task.first_block + quotient(at.column, width)
    cdef Transfer transfer = start_transfer(
        submatrix(&task.b, at.k, at.column, depth, width), prologue_of_b(job, core, task, at),
        &job.b_splitting, &core.ranges[1], core.l1_b[buffer], down=FRACTAL, across=padded(depth),
    )
    if job.schedule.keeps_b:
        transfer.words = core.kept_b + (
            (column_block * padded(task.b.rows) + at.k) * width * plane_count(&job.b_splitting)
        )
        if core.kept_from[column_block] == task.b_range:
            transfer.remaining = 0
    return transfer
