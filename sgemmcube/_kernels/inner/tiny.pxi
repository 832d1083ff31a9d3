# A stack of tiny products, under the default scheme and engine.
#
# Offers multiply_tiny.
# Uses terms.pxi, vector.pxi.
#
# One of them would fill a corner of a fractal, so here the lanes run across the stack instead:
# each Matrix is one row of A, column of B or row of C, with a column for each product. As k is at
# most 16, there is one step, one block and one group.

cdef bint multiply_tiny(const TinyStack* stack) noexcept nogil:
    cdef Words row
    cdef Words columns[MAX_TINY_SIDE]
    cdef float entries[FRACTAL]
    cdef Matrix c
    cdef Terms dots
    cdef vfloat total
    cdef vbits not_finite = splat_bits(0)
    cdef Py_ssize_t first = stack.first, lane
    cdef int i, j, vector
    while first < stack.end:
        for j in range(stack.n):
            split_line(&columns[j], &stack.b[j], first, stack.scale, stack.spans + 1)
        for i in range(stack.m):
            split_line(&row, &stack.a[i], first, stack.scale, stack.spans)
            for j in range(stack.n):
                for vector in range(ROW_VECTORS):
                    dots = three_dots(&row, &columns[j], stack.a[0].rows, vector)
                    total = add_block(splat(0), dots, stack.scale, stack.mode)
                    not_finite |= ~is_finite(total)
                    store(entries + vector * LANES, total)
                c = submatrix(&stack.c[i], j, first, 1, FRACTAL)
                for lane in range(c.columns):
                    memcpy(c.data + lane * c.column_stride, &entries[lane], sizeof(float))
        first += FRACTAL
    return not any_lane(not_finite)
