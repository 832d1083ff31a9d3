# A task, which is the part of a product that a core claims at a time, and positions within it.
#
# Offers Task, Position, group_end, block_start, block_end, slice_end, next_position, block_of.
# Uses job.pxi.

cdef struct Task:
    Matrix a, b, c, a_shifts, b_shifts  # the task's rows and columns, and all of k
    bint is_topmost, is_leftmost  # in its matrix of C
    Py_ssize_t first_k, end_k
    Core* owner  # the core that holds the totals
    Py_ssize_t b_range  # numbers the ranges of `task_width` columns, over all matrices of B
    Py_ssize_t first_block  # the column block of that range at which the task starts


cdef struct Position:
    # The start of one slice of one block product.
    Py_ssize_t group_start, column, k


cdef inline Py_ssize_t group_end(const Job* job, Position at) noexcept nogil:
    return min(at.group_start + job.schedule.group_depth, job.a.first.columns)


cdef inline Py_ssize_t block_start(const Job* job, Position at) noexcept nogil:
    return quotient(at.k, job.schedule.block_depth) * job.schedule.block_depth


cdef inline Py_ssize_t block_end(const Job* job, Position at) noexcept nogil:
    return min(block_start(job, at) + job.schedule.block_depth, job.a.first.columns)


cdef inline Py_ssize_t slice_end(const Job* job, Position at) noexcept nogil:
    cdef Py_ssize_t end = (
        block_end(job, at) if job.schedule.route == PACKED else group_end(job, at)
    )
    return min(at.k + job.schedule.slice_depth, end)


cdef inline Position next_position(const Job* job, const Task* task, Position at) noexcept nogil:
    cdef Py_ssize_t k = slice_end(job, at)
    if k < group_end(job, at):
        return Position(at.group_start, at.column, k)
    if at.column + job.schedule.width < task.c.columns:
        return Position(at.group_start, at.column + job.schedule.width, at.group_start)
    return Position(k, 0, k)


cdef inline Matrix block_of(const Matrix* whole, const Job* job, Position at) noexcept nogil:
    """The position's column block of C."""
    return submatrix(whole, 0, at.column, whole.rows, job.schedule.width)
