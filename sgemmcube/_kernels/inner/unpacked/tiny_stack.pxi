# The route TINY_STACK: a stack of tiny products of one block each. One such product would fill only
# a corner of a fractal, so the lanes run across the stack instead. Each Matrix here is one row of
# A, one column of B or one row of C, and has a column for each product.
#
# Offers multiply_tiny_stack.
# Uses floats.pxi, fractal.pxi, modes.pxi, terms.pxi.

cdef struct TinyBuffers:
    # It takes 44 of L0B's 48 KiB.
    FractalWords columns[MAX_TINY_SIDE]
    Terms acc[MAX_TINY_ENTRIES][ROW_VECTORS]


cdef bint multiply_tiny_stack(const TinyStack* stack) noexcept nogil:
    cdef TinyBuffers* buffers = <TinyBuffers*>stack.l0b
    cdef Matrix c
    cdef vfloat total
    cdef vbits not_finite = splat_bits(0)
    cdef Py_ssize_t first = stack.first, step
    cdef int i, j, vector
    while first < stack.end:
        for step in range(padded(stack.a[0].rows) // FRACTAL):
            tiny_step(buffers, stack, step, first)
        for i in range(stack.m):
            c = submatrix(&stack.c[i], 0, first, stack.n, FRACTAL)
            for j in range(stack.n):
                for vector in range((c.columns + LANES - 1) // LANES):
                    total = add_block(
                        splat(0), buffers.acc[i * stack.n + j][vector], 1 / stack.scale, stack.mode
                    )
                    not_finite |= ~is_finite(total)
                    store_entries(&c, j, vector, total)
        first += FRACTAL
    return not any_lane(not_finite)


cdef inline void tiny_step(
    TinyBuffers* buffers, const TinyStack* stack, Py_ssize_t step, Py_ssize_t first
) noexcept nogil:
    cdef RowWords row[FRACTAL]
    cdef Terms dots
    cdef Terms* sums
    cdef int depth, i, j, vector
    for j in range(stack.n):
        split_rows(
            buffers.columns[j].at, &stack.b[j], &stack.of_b, step * FRACTAL, first, stack.scale,
            stack.ranges + 1,
        )
    for i in range(stack.m):
        depth = split_rows(
            row, &stack.a[i], &stack.of_a, step * FRACTAL, first, stack.scale, stack.ranges
        )
        for j in range(stack.n):
            sums = buffers.acc[i * stack.n + j]
            for vector in range(ROW_VECTORS):
                dots = dots_by_lane(row, buffers.columns[j].at, depth, vector)
                sums[vector] = sum_by_term(sums[vector], dots) if step else dots
