# The route ONE_STEP, as one core runs it.
#
# Offers run_one_step.
# Uses job.pxi, product.pxi, prologues.pxi, task.pxi.

cdef inline void run_one_step(Job* job, Core* core, const Task* task) noexcept nogil:
    cdef Unpacked product = as_unpacked(job, core, task)
    if not job.kernel.multiply_one_step(&product):
        atomic_increment(&job.blocks_not_finite)
    undo_shifts(job, task, 0, task.c.columns)
    core.entries_unpolled += task.c.rows * task.c.columns
    if core.entries_unpolled >= ENTRIES_BETWEEN_POLLS:  # the clock is too slow for every task
        core.entries_unpolled = 0
        interrupted(&job.interrupt, core == job.cores)
