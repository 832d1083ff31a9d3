# Numbering the tasks, which cores claim in order.
#
# Offers task_count, numbered_task.
# Uses job.pxi, task.pxi.
#
# An output is `task_width` columns of one block row of one matrix of C. Usually each output is one
# task, but the last few are partitioned further, so that the cores finish together. If cores share
# the groups, there are no more outputs than cores, and each group of each output is a task.

cdef inline Py_ssize_t output_count(const Job* job) noexcept nogil:
    return (
        job.c.count
        * ceil_div(job.c.first.rows, job.schedule.height)
        * ceil_div(job.c.first.columns, job.schedule.task_width)
    )


cdef inline Py_ssize_t whole_outputs(const Job* job) noexcept nogil:
    return max(output_count(job) - job.schedule.threads, 0)


cdef inline Py_ssize_t tail_parts(const Job* job) noexcept nogil:
    return ceil_div(job.schedule.task_width, job.schedule.tail_width)


cdef Py_ssize_t task_count(const Job* job) noexcept nogil:
    if job.schedule.share_groups:
        return output_count(job) * group_count(job)
    return whole_outputs(job) + (output_count(job) - whole_outputs(job)) * tail_parts(job)


cdef Task numbered_task(const Job* job, Core* core, Py_ssize_t number) noexcept nogil:
    cdef Py_ssize_t width = job.schedule.task_width, tail_width = job.schedule.tail_width
    cdef Py_ssize_t late = number - whole_outputs(job), output, first
    cdef Task task
    if job.schedule.share_groups:
        output = number % output_count(job)
        task = output_task(job, job.cores + output, output, 0, width)
        task.first_k = number // output_count(job) * job.schedule.group_depth
        task.end_k = min(task.first_k + job.schedule.group_depth, task.end_k)
        return task
    if late < 0:
        return output_task(job, core, number, 0, width)
    first = late % tail_parts(job) * tail_width
    return output_task(
        job, core, whole_outputs(job) + late // tail_parts(job), first,
        min(tail_width, width - first),
    )


cdef Task output_task(
    const Job* job, Core* owner, Py_ssize_t output, Py_ssize_t first, Py_ssize_t columns
) noexcept nogil:
    """The task for some columns of an output. It is empty if they lie beyond the edge of C."""
    cdef Py_ssize_t height = job.schedule.height, width = job.schedule.task_width
    cdef Py_ssize_t k = job.a.first.columns
    cdef Py_ssize_t block_rows = ceil_div(job.c.first.rows, height), n = job.c.first.columns
    cdef Py_ssize_t b_range = quotient(output, block_rows)
    cdef Py_ssize_t item = quotient(b_range, ceil_div(n, width))
    cdef Py_ssize_t row = (output - b_range * block_rows) * height
    cdef Py_ssize_t column = min((b_range - item * ceil_div(n, width)) * width + first, n)
    return Task(
        a=part_of(&job.a, item, row, 0, height, k),
        b=part_of(&job.b, item, 0, column, k, columns),
        c=part_of(&job.c, item, row, column, height, columns),
        a_shifts=part_of(&job.a_shifts, item, row, 0, height, k),
        b_shifts=part_of(&job.b_shifts, item, 0, column, k, columns),
        is_topmost=row == 0,
        is_leftmost=column == 0,
        first_k=0,
        end_k=k if column < n else 0,
        owner=owner,
        b_range=b_range,
        first_block=quotient(first, job.schedule.width),
    )


cdef inline Matrix part_of(
    const Matrices* stack, Py_ssize_t item,
    Py_ssize_t row, Py_ssize_t column, Py_ssize_t rows, Py_ssize_t columns,
) noexcept nogil:
    cdef Matrix whole = matrix_at(stack, item)
    return submatrix(&whole, row, column, rows, columns)
