# Tasks whose words are used too seldom to pack, under the default scheme and engine.
#
# Offers run_fractal, run_row.
# Uses interrupt.pxi, job.pxi, loops.pxi, modes.pxi.

cdef inline void run_fractal(Job* job, Core* core, const Task* task, size_t number) noexcept nogil:
    if not job.kernel.multiply_fractal(
        &task.a, &task.b, &task.c, job.a_splitting.scale, job.mode, core.spans
    ):
        atomic_increment(&job.blocks_not_finite)
    if number % 64 == 63:
        interrupted(&job.interrupt, core == job.cores)


cdef void run_row(Job* job, Core* core, const Task* task) noexcept nogil:
    """The loops of `run_task`, but that a slice may hold many blocks."""
    cdef Step step = Step(task.first_k, 0, task.first_k)
    cdef Py_ssize_t width = job.schedule.width, depth
    cdef Row row
    row.end_of_k, row.block_depth = task.a.columns, job.schedule.block_depth
    row.scale, row.mode, row.spans = job.a_splitting.scale, job.mode, core.spans
    row.transposed = job.transposed
    row.l0a, row.carried, row.plane_size = core.l0a, core.carried, plane_size(job)
    memset(row.carried, 0, job.product_count * row.plane_size * sizeof(float))

    while step.k < task.end_k and not interrupted(&job.interrupt, core == job.cores):
        depth = slice_end(job, step) - step.k
        row.a = submatrix(&task.a, 0, step.k, 1, depth)
        row.b = submatrix(&task.b, step.k, step.column, depth, width)
        row.first_k, row.sums = step.k, sums_of(job, core, task, step)
        if step.k == (step.group_start if job.mode == TERMWISE else 0):
            memset(row.sums, 0, stream_count(job) * row.plane_size * sizeof(float))
        job.kernel.multiply_row(&row)
        if slice_end(job, step) == group_end(job, step):
            finish_group(job, core, task, step)
        step = next_step(job, task, step)
