# The paper's Algorithm 1, as one core runs it.
#
# Offers Task, Step, run_task, group_end, block_start, block_end, slice_end, next_step, block_of,
#   must_pack_a, transfer_of_a, transfer_of_b.
# Uses arguments.pxi, interrupt.pxi, job.pxi, lookahead.pxi, modes.pxi, spans.pxi.
#
#   for each task                           a block row, or a span of one: dealt out by the driver
#       for each group of n_fused blocks    of A: packed on first use, then resident in L1
#           for each column block of B
#               for each block along k      of B: streamed through two L1 buffers
#                   multiply; meanwhile, pack the next
#               add the group's sums to the totals; after the last group, write C back
#
# Where the schedule keeps B, its buffers give way to one slot for each block of the span, and a
# core's later block rows find the words ready.
# A block deeper than MAX_DEPTH goes through in slices, its accumulators carried between them.
# The three inner loops are written as one, so that a step can name the step that follows it.

cdef struct Task:
    Matrix a, b, c, a_shifts, b_shifts  # cut to the task's rows and columns, but whole along k
    Py_ssize_t first_k, end_k
    Core* owner  # of the totals
    Py_ssize_t span, first_block  # the span's number, and where in it the task starts


cdef struct Step:
    Py_ssize_t group_start, column, k


cdef void run_task(Job* job, Core* core, const Task* task) noexcept nogil:
    cdef Step step = Step(task.first_k, 0, task.first_k), following
    cdef Transfer of_b = transfer_of_b(job, core, task, step, 0), upcoming, nothing
    cdef Lookahead lookahead = Lookahead(NULL, NULL, 0)
    cdef Block block
    cdef Py_ssize_t column_block
    cdef int buffer = 0
    memset(&nothing, 0, sizeof(nothing))

    while step.k < task.end_k and not interrupted(&job.interrupt, core == job.cores):
        following, upcoming = next_step(job, task, step), nothing
        if following.k < task.end_k:
            buffer = 1 - buffer if job.double_buffered else 0
            upcoming = transfer_of_b(job, core, task, following, buffer)
        if job.double_buffered:
            lookahead = plan_lookahead(job, core, task, following)

        prepare_block(&block, job, core, task, step, &of_b, &lookahead)
        job.kernel.pack(&of_b, of_b.remaining, &lookahead)  # all, unless it was overlapped
        block.all_finite = (
            lies_below(&core.spans[0], job.a_splitting.ceiling)
            and lies_below(&core.spans[1], job.b_splitting.ceiling)
        )
        job.kernel.multiply(&block, &upcoming if job.double_buffered else &nothing, &lookahead)

        if slice_end(job, step) == group_end(job, step):
            finish_group(job, core, task, step)
        step, of_b = following, upcoming

    if job.schedule.keeps_b:
        for column_block in range(pieces(task.c.columns, job.schedule.width)):
            core.kept_spans[task.first_block + column_block] = task.span


cdef inline Py_ssize_t group_end(const Job* job, Step step) noexcept nogil:
    return min(step.group_start + job.schedule.group_depth, job.a.first.columns)


cdef inline Py_ssize_t block_start(const Job* job, Step step) noexcept nogil:
    return quotient(step.k, job.schedule.block_depth) * job.schedule.block_depth


cdef inline Py_ssize_t block_end(const Job* job, Step step) noexcept nogil:
    return min(block_start(job, step) + job.schedule.block_depth, job.a.first.columns)


cdef inline Py_ssize_t slice_end(const Job* job, Step step) noexcept nogil:
    cdef Py_ssize_t end = (
        block_end(job, step) if job.schedule.route == PACKED else group_end(job, step)
    )
    return min(step.k + job.schedule.slice_depth, end)


cdef inline Step next_step(const Job* job, const Task* task, Step step) noexcept nogil:
    cdef Py_ssize_t k = slice_end(job, step)
    if k < group_end(job, step):
        return Step(step.group_start, step.column, k)
    if step.column + job.schedule.width < task.c.columns:
        return Step(step.group_start, step.column + job.schedule.width, step.group_start)
    return Step(k, 0, k)


cdef inline Matrix block_of(const Matrix* whole, const Job* job, Step step) noexcept nogil:
    """The step's column block of C, B or B's shifts."""
    return submatrix(whole, 0, step.column, whole.rows, job.schedule.width)


cdef inline bint must_pack_a(const Job* job, Step step) noexcept nogil:
    return step.column == 0 or not job.schedule.resident


cdef Transfer transfer_of_a(
    const Job* job, Core* core, const Task* task, Step step
) noexcept nogil:
    cdef Py_ssize_t rows = task.a.rows, depth = slice_end(job, step) - step.k
    cdef Py_ssize_t depth_before = step.k - step.group_start if job.schedule.resident else 0
    cdef uint16_t* words = core.l1_a + depth_before * padded(rows) * plane_count(&job.a_splitting)
    return start_transfer(
        submatrix(&task.a, 0, step.k, rows, depth),
        submatrix(&task.a_shifts, 0, step.k, rows, depth),
        &job.a_splitting, &core.spans[0], words, down=padded(depth), across=FRACTAL,
    )


cdef Transfer transfer_of_b(
    const Job* job, Core* core, const Task* task, Step step, int buffer
) noexcept nogil:
    cdef Py_ssize_t width = job.schedule.width, depth = slice_end(job, step) - step.k
    cdef Py_ssize_t column_block = task.first_block + quotient(step.column, width)
    cdef Transfer transfer = start_transfer(
        submatrix(&task.b, step.k, step.column, depth, width),
        submatrix(&task.b_shifts, step.k, step.column, depth, width),
        &job.b_splitting, &core.spans[1], core.l1_b[buffer], down=FRACTAL, across=padded(depth),
    )
    if job.schedule.keeps_b:
        transfer.words = core.kept_b + (
            (column_block * padded(task.b.rows) + step.k) * width * plane_count(&job.b_splitting)
        )
        if core.kept_spans[column_block] == task.span:
            transfer.remaining = 0
    return transfer


cdef void prepare_block(
    Block* block, const Job* job, Core* core, const Task* task, Step step,
    const Transfer* of_b, Lookahead* lookahead,
) noexcept nogil:
    """Bring the step's A into L1, unless it is resident, and describe its block product."""
    cdef Transfer of_a = transfer_of_a(job, core, task, step)
    cdef Matrix c
    if must_pack_a(job, step):
        job.kernel.pack(&of_a, of_a.remaining, lookahead)
    if step.k == 0 and job.start != FROM_ZERO:
        c = block_of(&task.c, job, step)
        job.kernel.read_block(
            totals_of(job, task, step) if job.start == SUM_FROM_C else core.carried, &c
        )

    block.rows, block.columns = task.c.rows, of_b.source.columns
    block.depth = padded(of_b.source.rows)
    block.a, block.a_plane_size = of_a.words, of_a.plane_size
    block.b, block.b_plane_size = of_b.words, of_b.plane_size
    block.l0a, block.l0b = core.l0a, core.l0b
    block.storage = job.a_splitting.storage
    block.engine = job.engine
    block.term_count = job.product_count
    route_terms(block.terms, job, core, task, step)
