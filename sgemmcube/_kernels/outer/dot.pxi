# Long dot products, in one pass on the calling thread. The modes are as in modes.pxi, on scalars.
#
# Offers multiply_dots.
# Uses arguments.pxi, interrupt.pxi, job.pxi, spans.pxi.

cdef struct DotSums:
    Mode mode
    float weight
    Py_ssize_t blocks_left, group_size  # of the group
    float group[3]
    float totals[3]


def multiply_dots(kernel, plan, Py_ssize_t block_depth, Py_ssize_t group_size, a, b, c):
    """Multiply stacks of one row and one column; report as `Program.multiply` does."""
    cdef const Kernel* table = as_kernel(kernel)
    cdef Stack a_stack = Stack(a), b_stack = Stack(b), c_stack = Stack(c)
    cdef Matrices rows = a_stack.matrices(), columns = b_stack.matrices(), out = c_stack.matrices()
    cdef Interrupt interrupt = no_interrupt_yet()
    cdef Span spans[2]
    cdef Dots dots
    cdef DotSums fresh, sums
    cdef Matrix x, y
    cdef Py_ssize_t item, first, k = columns.first.rows
    cdef float result
    cdef bint finite = True
    spans[0] = spans[1] = empty_span()
    dots.scale, dots.spans = as_splitting(plan.a_splitting).scale, spans
    memset(&fresh, 0, sizeof(fresh))
    fresh.mode, fresh.weight = plan.mode, 1 / dots.scale
    fresh.blocks_left = fresh.group_size = group_size
    with nogil:
        for item in range(out.count):
            x, y, sums, first = matrix_at(&rows, item), matrix_at(&columns, item), fresh, 0
            while first < k and not interrupted(&interrupt, True):
                dots.x = as_blocks(x, x.column_stride, first, k, block_depth)
                dots.y = as_blocks(y, y.row_stride, first, k, block_depth)
                table.multiply_dots(&dots)
                add_blocks(&sums, &dots)
                first += dots.x.rows * dots.x.columns
            if interrupt.raised:
                break
            result = finish_dot(&sums)
            finite &= fabs(result) < INFINITY
            memcpy(matrix_at(&out, item).data, &result, sizeof(result))
    raise_pending(&interrupt)
    return finite, read_span(&spans[0]), read_span(&spans[1])


cdef inline Matrix as_blocks(
    Matrix line, Py_ssize_t stride, Py_ssize_t first, Py_ssize_t k, Py_ssize_t block_depth
) noexcept nogil:
    """The next 16 whole blocks, or as many as there are, or else the short last one."""
    cdef Py_ssize_t depth = min(block_depth, k - first)
    return Matrix(
        line.data + first * stride, depth, min((k - first) // depth, FRACTAL),
        stride, depth * stride, line.byte_swapped, line.entry_size,
    )


cdef void add_blocks(DotSums* sums, const Dots* dots) noexcept nogil:
    cdef float hh, lh, hl, weight = sums.weight
    cdef Py_ssize_t block
    for block in range(dots.x.columns):
        hh, lh, hl = dots.hh[block], dots.lh[block], dots.hl[block]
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
