# A task as the kernel sees it on the routes ONE_STEP and FEW_ROWS.
#
# Offers as_unpacked.
# Uses job.pxi, prologues.pxi, task.pxi.

cdef inline Unpacked as_unpacked(const Job* job, Core* core, const Task* task) noexcept nogil:
    cdef float scale = job.a_splitting.scale
    cdef Position start = Position(0, 0, 0)
    return Unpacked(
        task.a, task.b, task.c,
        prologue_of_a(job, core, task, start), prologue_of_b(job, core, task, start),
        job.transposed, scale, 1 / scale, job.mode, core.l0b, &core.ranges[0],
    )
