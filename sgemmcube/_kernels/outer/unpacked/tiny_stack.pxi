# The route TINY_STACK, which runs on the calling thread alone.
#
# Offers run_tiny_stack.
# Uses job.pxi, stack_axis.pxi.

cdef void run_tiny_stack(Job* job, Core* core) noexcept nogil:
    cdef StackAxis along = longest_axis(&job.c)
    cdef Matrices columns_of_b = each_transposed(job.b)
    cdef TinyStack stack
    cdef Py_ssize_t batch
    stack.m, stack.n = job.c.first.rows, job.c.first.columns
    stack.scale, stack.mode = job.a_splitting.scale, job.mode
    stack.l0b, stack.ranges = core.l0b, core.ranges
    stack.of_a, stack.of_b = counting(job, core, 0), counting(job, core, 1)
    for batch in range(quotient(job.c.count, along.length)):
        rows_across_batch(stack.a, &job.a, along, batch)
        rows_across_batch(stack.b, &columns_of_b, along, batch)
        rows_across_batch(stack.c, &job.c, along, batch)
        stack.end = 0
        while stack.end < along.length:
            if interrupted(&job.interrupt, True):
                return
            stack.first, stack.end = stack.end, min(stack.end + ROWS_BETWEEN_POLLS, along.length)
            job.blocks_not_finite += not job.kernel.multiply_tiny_stack(&stack)
