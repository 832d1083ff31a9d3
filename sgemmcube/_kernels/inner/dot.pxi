# A long dot product, under the default scheme and engine. Its blocks along k are independent, so
# the lanes run across them.
#
# Offers multiply_dots.
# Uses terms.pxi, vector.pxi.

cdef void multiply_dots(Dots* dots) noexcept nogil:
    cdef Words x, y
    cdef Matrix x_step, y_step
    cdef Terms acc[ROW_VECTORS]
    cdef Terms dot
    cdef Py_ssize_t step
    cdef int vector
    memset(acc, 0, sizeof(acc))
    for step in range(padded(dots.x.rows) // FRACTAL):
        x_step = submatrix(&dots.x, step * FRACTAL, 0, FRACTAL, FRACTAL)
        y_step = submatrix(&dots.y, step * FRACTAL, 0, FRACTAL, FRACTAL)
        split_line(&x, &x_step, 0, dots.scale, dots.spans)
        split_line(&y, &y_step, 0, dots.scale, dots.spans + 1)
        for vector in range(ROW_VECTORS):
            dot = three_dots(&x, &y, x_step.rows, vector)
            acc[vector] = sum_by_term(acc[vector], dot)
    for vector in range(ROW_VECTORS):
        store(dots.hh + vector * LANES, acc[vector].hh)
        store(dots.lh + vector * LANES, acc[vector].lh)
        store(dots.hl + vector * LANES, acc[vector].hl)
