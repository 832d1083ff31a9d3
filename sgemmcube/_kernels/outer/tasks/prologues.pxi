# What is done to a task's blocks of A and B before they are split, and to C afterwards.
#
# Offers prologue_of_a, prologue_of_b, undo_shifts.
# Uses job.pxi, task.pxi.
#
# Many tasks and column blocks may split the same entries, which must be counted just once. So A is
# counted in the first column block of C, and B in the first block row.

cdef inline Prologue prologue_of_a(
    const Job* job, Core* core, const Task* task, Position at
) noexcept nogil:
    cdef bint is_first = task.is_leftmost and at.column == 0
    cdef Prologue prologue = counting(job, core, 0) if is_first else no_prologue()
    add_shifts(&prologue, job, task.a_shifts, &job.a_splitting)
    return prologue


cdef inline Prologue prologue_of_b(
    const Job* job, Core* core, const Task* task, Position at
) noexcept nogil:
    cdef Prologue prologue = counting(job, core, 1) if task.is_topmost else no_prologue()
    add_shifts(&prologue, job, submatrix(&task.b_shifts, 0, at.column, 1, task.c.columns),
               &job.b_splitting)
    return prologue


cdef inline void add_shifts(
    Prologue* prologue, const Job* job, Matrix shifts, const Splitting* splitting
) noexcept nogil:
    prologue.shifts = shifts
    if not job.is_one_band:
        prologue.band_floor, prologue.band_ceiling = splitting.band_floor, splitting.band_ceiling


cdef inline void undo_shifts(
    const Job* job, const Task* task, Py_ssize_t column, Py_ssize_t columns
) noexcept nogil:
    """Scale some finished columns of C back. The caller does that for one of many bands."""
    if job.is_one_band:
        job.kernel.unshift(
            submatrix(&task.c, 0, column, task.c.rows, columns), task.a_shifts,
            submatrix(&task.b_shifts, 0, column, 1, columns),
        )
