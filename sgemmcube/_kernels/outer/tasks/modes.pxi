# The modes' order of sums on planes: which sum each block product joins, and how the sums become C.
# inner/unpacked/modes.pxi has the same orders on vectors and on scalars.
#
# Offers assign_sums, sums_of, totals_of, finish_group.
# Uses job.pxi, prologues.pxi, task.pxi.

cdef void assign_sums(
    Term* terms, const Job* job, Core* core, const Task* task, Position at
) noexcept nogil:
    cdef float* totals = totals_of(job, task, at)
    cdef Py_ssize_t start = block_start(job, at), plane = plane_size(job)
    cdef Term* term
    cdef int index
    for index in range(job.product_count):
        term = &terms[index]
        term.a_word, term.b_word = job.products[index].a_word, job.products[index].b_word
        term.weight = job.products[index].weight
        term.carried = term.running_sum = NULL
        if at.k > start or job.start == ACCUMULATOR_FROM_C:
            term.carried = core.carried + index * plane

        if slice_end(job, at) < block_end(job, at):  # the block goes on
            term.target, term.weight, term.overwrite = core.carried + index * plane, 1, True
        elif job.mode == TERMWISE:  # each term to its own sum, scaled only at the end
            term.target = sums_of(job, core, task, at) + index * plane
            term.weight, term.overwrite = 1, start == at.group_start
        elif job.mode == ELEMENTWISE or start == 0:  # c = ((c + HH) + LH/s) + HL/s
            term.target = totals
            term.overwrite = start == 0 and index == 0 and job.start != SUM_FROM_C
        else:  # c = c + ((LH/s + HL/s) + HH); the products come in that order
            term.target, term.overwrite = core.sums, index == 0
            if index == job.product_count - 1:
                term.running_sum = totals


cdef inline float* sums_of(
    const Job* job, Core* core, const Task* task, Position at
) noexcept nogil:
    """The planes that the position's blocks join. Only termwise sums its later groups apart."""
    return core.sums if job.mode == TERMWISE and at.group_start else totals_of(job, task, at)


cdef inline float* totals_of(const Job* job, const Task* task, Position at) noexcept nogil:
    """With a single group, each column block is finished before the next takes its place."""
    cdef Py_ssize_t column_block = at.column // job.schedule.width if group_count(job) > 1 else 0
    return task.owner.totals + column_block * stream_count(job) * plane_size(job)


cdef void finish_group(Job* job, Core* core, const Task* task, Position at) noexcept nogil:
    cdef float* totals = totals_of(job, task, at)
    cdef Matrix c = block_of(&task.c, job, at)
    cdef Py_ssize_t group = quotient(at.group_start, job.schedule.group_depth)
    if job.schedule.share_groups and not wait_for(job, core, &task.owner.groups_added, group):
        return
    if job.mode == TERMWISE and group > 0:
        add_group_sums(job, totals, core.sums, rows_of_plane(c.rows) * padded(c.columns))
    if group == group_count(job) - 1:
        write_back(job, totals, &c)
        undo_shifts(job, task, at.column, c.columns)
    if job.schedule.share_groups:
        atomic_increment(&task.owner.groups_added)


cdef void add_group_sums(
    const Job* job, float* totals, const float* sums, Py_ssize_t entries
) noexcept nogil:
    cdef Py_ssize_t index, place
    for index in range(job.product_count):
        for place in range(index * plane_size(job), index * plane_size(job) + entries):
            totals[place] += sums[place]


cdef void write_back(Job* job, const float* totals, const Matrix* c) noexcept nogil:
    cdef const float* planes[MAX_TERMS]
    cdef float weights[MAX_TERMS]
    cdef int index
    for index in range(stream_count(job)):
        planes[index] = totals + index * plane_size(job)
        weights[index] = job.products[index].weight if job.mode == TERMWISE else 1
    if not job.kernel.write_back(planes, weights, stream_count(job), c):
        atomic_increment(&job.blocks_not_finite)
