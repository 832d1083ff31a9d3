# A task as the kernel sees it on the routes ONE_STEP and FEW_ROWS.
#
# Offers as_unpacked.
# Uses job.pxi, task.pxi.

cdef inline Unpacked as_unpacked(const Job* job, Core* core, const Task* task) noexcept nogil:
    cdef float scale = job.a_splitting.scale
    return Unpacked(
        task.a, task.b, task.c, job.transposed, scale, 1 / scale, job.mode, core.l0b,
        &core.ranges[0],
    )
