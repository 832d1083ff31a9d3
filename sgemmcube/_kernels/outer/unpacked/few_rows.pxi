# The route FEW_ROWS, as one core runs it.
#
# Offers run_few_rows.
# Uses job.pxi, modes.pxi, product.pxi, prologues.pxi, task.pxi.

cdef void run_few_rows(Job* job, Core* core, const Task* task) noexcept nogil:
    """The same loops as `run_packed`, except that a slice may hold many blocks."""
    cdef Position at = Position(task.first_k, 0, task.first_k)
    cdef Unpacked product = as_unpacked(job, core, task)
    cdef Py_ssize_t plane = plane_size(job), depth
    cdef Slice part
    part.block_depth = job.schedule.block_depth
    part.l0a, part.carried, part.plane_size = core.l0a, core.carried, plane
    memset(core.carried, 0, job.product_count * plane * sizeof(float))

    while at.k < task.end_k and not interrupted(&job.interrupt, core == job.cores):
        depth = slice_end(job, at) - at.k
        product.a = submatrix(&task.a, 0, at.k, FRACTAL, depth)
        product.b = submatrix(&task.b, at.k, at.column, depth, job.schedule.width)
        product.of_a = prologue_of_a(job, core, task, at)
        product.of_b = prologue_of_b(job, core, task, at)
        part.left_in_block = block_start(job, at) + part.block_depth - at.k
        part.ends_k = at.k + depth == task.a.columns
        part.sums = sums_of(job, core, task, at)
        if at.k == (at.group_start if job.mode == TERMWISE else 0):
            memset(part.sums, 0, stream_count(job) * plane * sizeof(float))
        job.kernel.multiply_few_rows(&product, &part)
        if at.k + depth == group_end(job, at):
            finish_group(job, core, task, at)
        at = next_position(job, task, at)
