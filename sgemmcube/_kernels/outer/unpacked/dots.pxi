# The route DOTS, which runs on the calling thread alone.
#
# Offers run_dots.
# Uses job.pxi, stack_axis.pxi.

cdef void run_dots(Job* job, Core* core) noexcept nogil:
    cdef StackAxis along = longest_axis(&job.c)
    cdef Matrices columns_of_b = each_transposed(job.b)
    cdef Matrix x, y, c
    cdef Dots dots
    cdef Py_ssize_t batch
    dots.scale, dots.ranges = job.a_splitting.scale, core.ranges
    dots.of_x, dots.of_y = counting(job, core, 0), counting(job, core, 1)
    for batch in range(quotient(job.c.count, along.length)):
        rows_across_batch(&x, &job.a, along, batch)
        rows_across_batch(&y, &columns_of_b, along, batch)
        rows_across_batch(&c, &job.c, along, batch)
        multiply_columns(job, &dots, &x, &y, &c)
        if job.interrupt.raised:
            return


cdef void multiply_columns(
    Job* job, Dots* dots, const Matrix* x, const Matrix* y, const Matrix* c
) noexcept nogil:
    """The lanes batch across the dot products or across the blocks of one, whichever fills more."""
    cdef DotSums sums[FRACTAL]
    cdef DotSums empty = empty_sums(job)
    cdef Matrix results
    cdef Py_ssize_t first = 0, lane
    cdef Py_ssize_t blocks = min(x.rows // job.schedule.block_depth, FRACTAL - 1)
    while first < c.columns and not job.interrupt.raised:
        results = submatrix(c, 0, first, 1, FRACTAL)
        if results.columns > blocks:
            for lane in range(results.columns):
                sums[lane] = empty
            across_dots(job, dots, sums, x, y, first)
        else:
            sums[0], results.columns = empty, 1
            across_blocks(job, dots, sums, x, y, first)
        job.blocks_not_finite += not job.kernel.write_dots(sums, &results)
        first += results.columns


cdef inline DotSums empty_sums(const Job* job) noexcept nogil:
    cdef DotSums sums
    memset(&sums, 0, sizeof(sums))
    sums.mode, sums.weight = job.mode, 1 / job.a_splitting.scale
    sums.blocks_left = sums.group_size = job.schedule.group_depth // job.schedule.block_depth
    return sums


cdef void across_dots(
    Job* job, Dots* dots, DotSums* sums, const Matrix* x, const Matrix* y, Py_ssize_t first
) noexcept nogil:
    cdef Py_ssize_t k = 0, block_depth = job.schedule.block_depth
    while k < x.rows and not interrupted(&job.interrupt, True):
        dots.x = submatrix(x, k, first, block_depth, FRACTAL)
        dots.y = submatrix(y, k, first, block_depth, FRACTAL)
        job.kernel.multiply_dots(dots)
        job.kernel.add_dot_blocks(sums, dots, False)
        k += block_depth


cdef void across_blocks(
    Job* job, Dots* dots, DotSums* sums, const Matrix* x, const Matrix* y, Py_ssize_t dot
) noexcept nogil:
    cdef Py_ssize_t k = 0, block_depth = job.schedule.block_depth
    while k < x.rows and not interrupted(&job.interrupt, True):
        dots.x, dots.y = as_blocks(x, k, dot, block_depth), as_blocks(y, k, dot, block_depth)
        job.kernel.multiply_dots(dots)
        job.kernel.add_dot_blocks(sums, dots, True)
        k += dots.x.rows * dots.x.columns


cdef inline Matrix as_blocks(
    const Matrix* x, Py_ssize_t k, Py_ssize_t dot, Py_ssize_t block_depth
) noexcept nogil:
    """View up to 16 whole blocks of a column side by side; or else its short last block."""
    cdef Matrix blocks = submatrix(x, k, dot, block_depth, 1)
    blocks.columns = min((x.rows - k) // blocks.rows, FRACTAL)
    blocks.column_stride = blocks.rows * x.row_stride
    return blocks
