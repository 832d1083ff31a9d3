# A stack of tiny products of one block each. One of them would fill a corner of a fractal, so the
# lanes run across the stack instead: each Matrix is one row of A, column of B or row of C, with a
# column for each product.
#
# Offers multiply_tiny.
# Uses planes.pxi, terms.pxi, vector.pxi.

cdef bint multiply_tiny(const TinyStack* stack) noexcept nogil:
    cdef Terms acc[MAX_TINY_ENTRIES][ROW_VECTORS]
    cdef Matrix c
    cdef vfloat total
    cdef vbits not_finite = splat_bits(0)
    cdef Py_ssize_t first = stack.first, step
    cdef int i, j, vector
    while first < stack.end:
        for step in range(padded(stack.a[0].rows) // FRACTAL):
            tiny_step(acc, stack, step, first)
        for i in range(stack.m):
            c = submatrix(&stack.c[i], 0, first, stack.n, FRACTAL)
            for j in range(stack.n):
                for vector in range((c.columns + LANES - 1) // LANES):
                    total = add_block(
                        splat(0), acc[i * stack.n + j][vector], 1 / stack.scale, stack.mode
                    )
                    not_finite |= ~is_finite(total)
                    store_entries(&c, j, vector, total)
        first += FRACTAL
    return not any_lane(not_finite)


cdef inline void tiny_step(
    Terms acc[][ROW_VECTORS], const TinyStack* stack, Py_ssize_t step, Py_ssize_t first
) noexcept nogil:
    cdef Line row[FRACTAL]
    cdef Line columns[MAX_TINY_SIDE][FRACTAL]
    cdef Terms dots
    cdef Terms* sums
    cdef int depth, i, j, vector
    for j in range(stack.n):
        split_lines(columns[j], &stack.b[j], step * FRACTAL, first, stack.scale, stack.spans + 1)
    for i in range(stack.m):
        depth = split_lines(row, &stack.a[i], step * FRACTAL, first, stack.scale, stack.spans)
        for j in range(stack.n):
            for vector in range(ROW_VECTORS):
                dots, sums = dots_by_lane(row, columns[j], depth, vector), acc[i * stack.n + j]
                sums[vector] = sum_by_term(sums[vector], dots) if step else dots
