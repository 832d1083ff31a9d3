# The route DOTS: dot products. Their blocks along k are independent, so each lane takes one block.
#
# Offers multiply_dots, add_dot_blocks, write_dots.
# Uses floats.pxi, modes.pxi, terms.pxi.

cdef void multiply_dots(Dots* dots) noexcept nogil:
    cdef RowWords x[FRACTAL]
    cdef RowWords y[FRACTAL]
    cdef Terms acc[ROW_VECTORS]
    cdef Py_ssize_t step
    cdef int depth, vector
    memset(acc, 0, sizeof(acc))
    for step in range(padded(dots.x.rows) // FRACTAL):
        depth = split_rows(x, &dots.x, &dots.of_x, step * FRACTAL, 0, dots.scale, dots.ranges)
        split_rows(y, &dots.y, &dots.of_y, step * FRACTAL, 0, dots.scale, dots.ranges + 1)
        for vector in range(ROW_VECTORS):
            acc[vector] = sum_by_term(acc[vector], dots_by_lane(x, y, depth, vector))
    for vector in range(ROW_VECTORS):
        store(dots.hh + vector * LANES, acc[vector].hh)
        store(dots.lh + vector * LANES, acc[vector].lh)
        store(dots.hl + vector * LANES, acc[vector].hl)


cdef void add_dot_blocks(DotSums* sums, const Dots* dots, bint of_one_dot) noexcept nogil:
    cdef Py_ssize_t lane
    cdef DotSums only  # a copy, which can stay in registers
    if of_one_dot:
        only = sums[0]
        for lane in range(dots.x.columns):
            add_block_to_dot(&only, dots.hh[lane], dots.lh[lane], dots.hl[lane])
        sums[0] = only
    else:
        for lane in range(dots.x.columns):
            add_block_to_dot(sums + lane, dots.hh[lane], dots.lh[lane], dots.hl[lane])


cdef bint write_dots(DotSums* sums, const Matrix* c) noexcept nogil:
    cdef Py_ssize_t dot
    cdef float result
    cdef bint finite = True
    for dot in range(c.columns):
        result = finish_dot(&sums[dot])
        finite &= -INFINITY < result < INFINITY
        memcpy(entry(c, 0, dot), &result, sizeof(result))
    return finite
