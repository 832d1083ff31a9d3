# The route PACKED: the paper's Algorithm 1, as one core runs it.
#
# Offers run_packed.
# Uses job.pxi, lookahead.pxi, magnitude_range.pxi, modes.pxi, task.pxi, transfers.pxi.
#
#   for each task                           a block row, or part of one: claimed in driver.pyx
#       for each group of n_fused blocks    of A: packed on first use, then resident in L1
#           for each column block of B
#               for each block along k      of B: streamed through two L1 buffers
#                   multiply; meanwhile, pack the next
#               add the group's sums to the totals; after the last group, write C back
#
# If the schedule keeps B, each of the task's blocks of B has a buffer of its own, and the core's
# later block rows find the words ready.
# A block deeper than MAX_SLICE_DEPTH is computed in slices, which carry its accumulators over.
# The three inner loops are written as one, so that each position can name the one that follows it.

cdef void run_packed(Job* job, Core* core, const Task* task) noexcept nogil:
    cdef Position at = Position(task.first_k, 0, task.first_k), following
    cdef Transfer of_b = transfer_of_b(job, core, task, at, 0), upcoming, nothing
    cdef Lookahead lookahead = Lookahead(NULL, NULL, 0)
    cdef Block block
    cdef Py_ssize_t column_block
    cdef int buffer = 0
    memset(&nothing, 0, sizeof(nothing))

    while at.k < task.end_k and not interrupted(&job.interrupt, core == job.cores):
        following, upcoming = next_position(job, task, at), nothing
        if following.k < task.end_k:
            buffer = 1 - buffer if job.double_buffered else 0
            upcoming = transfer_of_b(job, core, task, following, buffer)
        if job.double_buffered:
            lookahead = plan_lookahead(job, core, task, following)

        prepare_block(&block, job, core, task, at, &of_b, &lookahead)
        job.kernel.pack(&of_b, of_b.remaining, &lookahead)  # all, unless it was overlapped
        block.all_finite = (
            lies_below(&core.ranges[0], job.a_splitting.ceiling)
            and lies_below(&core.ranges[1], job.b_splitting.ceiling)
        )
        job.kernel.multiply(&block, &upcoming if job.double_buffered else &nothing, &lookahead)

        if slice_end(job, at) == group_end(job, at):
            finish_group(job, core, task, at)
        at, of_b = following, upcoming

    if job.schedule.keeps_b:
        for column_block in range(ceil_div(task.c.columns, job.schedule.width)):
            core.kept_from[task.first_block + column_block] = task.b_range


cdef void prepare_block(
    Block* block, const Job* job, Core* core, const Task* task, Position at,
    const Transfer* of_b, Lookahead* lookahead,
) noexcept nogil:
    """Bring the position's A into L1, unless it is resident, and describe its block product."""
    cdef Transfer of_a = transfer_of_a(job, core, task, at)
    cdef Matrix c
    if must_pack_a(job, at):
        job.kernel.pack(&of_a, of_a.remaining, lookahead)
    if at.k == 0 and job.start != FROM_ZERO:
        c = block_of(&task.c, job, at)
        job.kernel.read_block(
            totals_of(job, task, at) if job.start == SUM_FROM_C else core.carried, &c
        )

    block.rows, block.columns = task.c.rows, of_b.source.columns
    block.depth = padded(of_b.source.rows)
    block.a, block.a_plane_size = of_a.words, of_a.plane_size
    block.b, block.b_plane_size = of_b.words, of_b.plane_size
    block.l0a, block.l0b, block.doubles = core.l0a, core.l0b, core.doubles
    block.storage = job.a_splitting.storage
    block.engine = job.engine
    block.term_count = job.product_count
    assign_sums(block.terms, job, core, task, at)
