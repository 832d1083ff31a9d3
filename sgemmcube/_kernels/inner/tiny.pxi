# A stack of tiny products of one block each. One of them would fill a corner of a fractal, so the
# lanes run across the stack instead: each Matrix is one row of A, column of B or row of C, with a
# column for each product.
#
# Offers multiply_tiny.
# Uses planes.pxi, terms.pxi, vector.pxi.

cdef struct TinyRoom:
    # 44 of L0B's 48 KiB.
    Lines columns[MAX_TINY_SIDE]
    Terms acc[MAX_TINY_ENTRIES][ROW_VECTORS]


cdef bint multiply_tiny(const TinyStack* stack) noexcept nogil:
    cdef TinyRoom* room = <TinyRoom*>stack.l0b
    cdef Matrix c
    cdef vfloat total
    cdef vbits not_finite = splat_bits(0)
    cdef Py_ssize_t first = stack.first, step
    cdef int i, j, vector
    while first < stack.end:
        for step in range(padded(stack.a[0].rows) // FRACTAL):
            tiny_step(room, stack, step, first)
        for i in range(stack.m):
            c = submatrix(&stack.c[i], 0, first, stack.n, FRACTAL)
            for j in range(stack.n):
                for vector in range((c.columns + LANES - 1) // LANES):
                    total = add_block(
                        splat(0), room.acc[i * stack.n + j][vector], 1 / stack.scale, stack.mode
                    )
                    not_finite |= ~is_finite(total)
                    store_entries(&c, j, vector, total)
        first += FRACTAL
    return not any_lane(not_finite)


cdef inline void tiny_step(
    TinyRoom* room, const TinyStack* stack, Py_ssize_t step, Py_ssize_t first
) noexcept nogil:
    cdef Line row[FRACTAL]
    cdef Terms dots
    cdef Terms* sums
    cdef int depth, i, j, vector
    for j in range(stack.n):
        split_lines(
            room.columns[j].at, &stack.b[j], step * FRACTAL, first, stack.scale, stack.spans + 1
        )
    for i in range(stack.m):
        depth = split_lines(row, &stack.a[i], step * FRACTAL, first, stack.scale, stack.spans)
        for j in range(stack.n):
            sums = room.acc[i * stack.n + j]
            for vector in range(ROW_VECTORS):
                dots = dots_by_lane(row, room.columns[j].at, depth, vector)
                sums[vector] = sum_by_term(sums[vector], dots) if step else dots
