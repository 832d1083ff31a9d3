# Dot products of many blocks, in one pass on the calling thread.
# The modes are as in modes.pxi, on scalars.
#
# Offers multiply_dots.
# Uses arguments.pxi, interrupt.pxi, job.pxi, spans.pxi.

cdef struct DotSums:
    Mode mode
    float weight
    Py_ssize_t blocks_left, group_size  # of the group
    float group[3]
    float totals[3]


cdef struct DotJob:
    const Kernel* kernel
    Py_ssize_t block_depth
    Dots dots
    DotSums fresh
    Interrupt interrupt
    bint finite


def multiply_dots(kernel, plan, Py_ssize_t block_depth, Py_ssize_t group_size, a, b, c):
    """Multiply each column of a stack by its like; report as `Program.multiply` does.

    The shapes end in (k, dots), (k, dots) and (1, dots).
    """
    cdef Stack a_stack = Stack(a), b_stack = Stack(b), c_stack = Stack(c)
    cdef Matrices of_a = a_stack.matrices(), of_b = b_stack.matrices(), out = c_stack.matrices()
    cdef Span spans[2]
    cdef DotJob job
    cdef Py_ssize_t item
    memset(&job, 0, sizeof(job))
    spans[0] = spans[1] = empty_span()
    job.kernel, job.block_depth, job.finite = as_kernel(kernel), block_depth, True
    job.dots.scale, job.dots.spans = as_splitting(plan.a_splitting).scale, spans
    job.fresh.mode, job.fresh.weight = plan.mode, 1 / job.dots.scale
    job.fresh.blocks_left = job.fresh.group_size = group_size
    job.interrupt = no_interrupt_yet()
    with nogil:
        for item in range(out.count):
            run_dots(&job, matrix_at(&of_a, item), matrix_at(&of_b, item), matrix_at(&out, item))
            if job.interrupt.raised:
                break
    raise_pending(&job.interrupt)
    return job.finite, read_span(&spans[0]), read_span(&spans[1])


cdef void run_dots(DotJob* job, Matrix x, Matrix y, Matrix c) noexcept nogil:
    """The lanes run across the dots or across their blocks, whichever fills more."""
    cdef DotSums sums[FRACTAL]
    cdef Py_ssize_t first = 0, count, lane
    cdef float result
    while first < c.columns and not job.interrupt.raised:
        count = min(c.columns - first, FRACTAL)
        if count > min(x.rows // job.block_depth, FRACTAL - 1):
            across_dots(job, sums, &x, &y, first, count)
        else:
            count = 1
            across_blocks(job, sums, &x, &y, first)
        for lane in range(count):
            result = finish_dot(&sums[lane])
            job.finite &= fabs(result) < INFINITY
            memcpy(entry(&c, 0, first + lane), &result, sizeof(result))
        first += count


cdef void across_dots(
    DotJob* job, DotSums* sums, const Matrix* x, const Matrix* y, Py_ssize_t first, Py_ssize_t count
) noexcept nogil:
    cdef Py_ssize_t k = 0, lane
    for lane in range(count):
        sums[lane] = job.fresh
    while k < x.rows and not interrupted(&job.interrupt, True):
        job.dots.x = submatrix(x, k, first, job.block_depth, count)
        job.dots.y = submatrix(y, k, first, job.block_depth, count)
        job.kernel.multiply_dots(&job.dots)
        for lane in range(count):
            add_block(&sums[lane], &job.dots, lane)
        k += job.block_depth


cdef void across_blocks(
    DotJob* job, DotSums* sums, const Matrix* x, const Matrix* y, Py_ssize_t dot
) noexcept nogil:
    cdef Py_ssize_t k = 0, lane
    sums[0] = job.fresh
    while k < x.rows and not interrupted(&job.interrupt, True):
        job.dots.x = as_blocks(x, k, dot, job.block_depth)
        job.dots.y = as_blocks(y, k, dot, job.block_depth)
        job.kernel.multiply_dots(&job.dots)
        for lane in range(job.dots.x.columns):
            add_block(sums, &job.dots, lane)
        k += job.dots.x.rows * job.dots.x.columns


cdef inline Matrix as_blocks(
    const Matrix* x, Py_ssize_t k, Py_ssize_t dot, Py_ssize_t block_depth
) noexcept nogil:
    """A column's next 16 whole blocks, or as many as there are, or else the short last one."""
    cdef Matrix blocks = submatrix(x, k, dot, block_depth, 1)
    blocks.columns = min((x.rows - k) // blocks.rows, FRACTAL)
    blocks.column_stride = blocks.rows * x.row_stride
    return blocks


cdef inline void add_block(DotSums* sums, const Dots* dots, Py_ssize_t lane) noexcept nogil:
    cdef float hh = dots.hh[lane], lh = dots.lh[lane], hl = dots.hl[lane], weight = sums.weight
    if sums.mode == ELEMENTWISE:
        sums.totals[0] = ((sums.totals[0] + hh) + lh * weight) + hl * weight
    elif sums.mode == REORDERED:
        sums.totals[0] += (lh * weight + hl * weight) + hh
    else:
        sums.group[0] += hh
        sums.group[1] += lh
        sums.group[2] += hl
        sums.blocks_left -= 1
        if not sums.blocks_left:
            close_group(sums)


cdef inline void close_group(DotSums* sums) noexcept nogil:
    cdef int term
    for term in range(3):
        sums.totals[term], sums.group[term] = sums.totals[term] + sums.group[term], 0
    sums.blocks_left = sums.group_size


cdef inline float finish_dot(DotSums* sums) noexcept nogil:
    close_group(sums)
    return (sums.totals[0] + sums.totals[1] * sums.weight) + sums.totals[2] * sums.weight
