# Tasks whose words are used too seldom to pack, under the default scheme and engine.
#
# Offers run_step, run_rows.
# Uses interrupt.pxi, job.pxi, loops.pxi, modes.pxi.

cdef inline Unpacked as_unpacked(const Job* job, Core* core, const Task* task) noexcept nogil:
    cdef float scale = job.a_splitting.scale
    return Unpacked(
        task.a, task.b, task.c, job.transposed, scale, 1 / scale, job.mode, core.l0b,
        &core.spans[0],
    )


cdef inline void run_step(Job* job, Core* core, const Task* task) noexcept nogil:
    cdef Unpacked product = as_unpacked(job, core, task)
    if not job.kernel.multiply_step(&product):
        atomic_increment(&job.blocks_not_finite)
    core.entries_unpolled += task.c.rows * task.c.columns
    if core.entries_unpolled >= ENTRIES_BETWEEN_POLLS:  # the clock is slow beside a small task
        core.entries_unpolled = 0
        interrupted(&job.interrupt, core == job.cores)


cdef void run_rows(Job* job, Core* core, const Task* task) noexcept nogil:
    """The loops of `run_task`, but that a slice may hold many blocks."""
    cdef Step step = Step(task.first_k, 0, task.first_k)
    cdef Unpacked product = as_unpacked(job, core, task)
    cdef Py_ssize_t plane = plane_size(job), depth
    cdef Slice part
    part.block_depth = job.schedule.block_depth
    part.l0a, part.carried, part.plane_size = core.l0a, core.carried, plane
    memset(core.carried, 0, job.product_count * plane * sizeof(float))

    while step.k < task.end_k and not interrupted(&job.interrupt, core == job.cores):
        depth = slice_end(job, step) - step.k
        product.a = submatrix(&task.a, 0, step.k, FRACTAL, depth)
        product.b = submatrix(&task.b, step.k, step.column, depth, job.schedule.width)
        part.left_in_block = block_start(job, step) + part.block_depth - step.k
        part.ends_k = step.k + depth == task.a.columns
        part.sums = sums_of(job, core, task, step)
        if step.k == (step.group_start if job.mode == TERMWISE else 0):
            memset(part.sums, 0, stream_count(job) * plane * sizeof(float))
        job.kernel.multiply_rows(&product, &part)
        if step.k + depth == group_end(job, step):
            finish_group(job, core, task, step)
        step = next_step(job, task, step)
