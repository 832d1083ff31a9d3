# Dot products. Their blocks along k are independent, so the lanes run across them.
#
# Offers multiply_dots.
# Uses terms.pxi, vector.pxi.

cdef void multiply_dots(Dots* dots) noexcept nogil:
    cdef Line x[FRACTAL]
    cdef Line y[FRACTAL]
    cdef Terms acc[ROW_VECTORS]
    cdef Py_ssize_t step
    cdef int depth, vector
    memset(acc, 0, sizeof(acc))
    for step in range(padded(dots.x.rows) // FRACTAL):
        depth = split_lines(x, &dots.x, step * FRACTAL, 0, dots.scale, dots.spans)
        split_lines(y, &dots.y, step * FRACTAL, 0, dots.scale, dots.spans + 1)
        for vector in range(ROW_VECTORS):
            acc[vector] = sum_by_term(acc[vector], dots_by_lane(x, y, depth, vector))
    for vector in range(ROW_VECTORS):
        store(dots.hh + vector * LANES, acc[vector].hh)
        store(dots.lh + vector * LANES, acc[vector].lh)
        store(dots.hl + vector * LANES, acc[vector].hl)
