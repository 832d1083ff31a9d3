# A product whose k is at most 16. It is one step of one block, so it needs no planes of sums.
#
# Offers multiply_step.
# Uses planes.pxi, terms.pxi, vector.pxi.

cdef enum:
    STRIPS_AT_ONCE = 8  # of B, whose words then fill half of a first-level cache
    COLUMNS_AT_ONCE = STRIPS_AT_ONCE * FRACTAL


cdef bint multiply_step(const Unpacked* product) noexcept nogil:
    cdef Line a[FRACTAL]
    cdef Lines* b = <Lines*>product.l0b
    cdef Matrix c
    cdef vbits not_finite = splat_bits(0)
    cdef Py_ssize_t column = 0, band, strip, row
    while column < product.c.columns:
        for strip in range(padded(min(product.c.columns - column, COLUMNS_AT_ONCE)) // FRACTAL):
            split_lines(
                b[strip].at, &product.b, 0, column + strip * FRACTAL, product.scale,
                product.spans + 1,
            )
        for band in range(padded(product.c.rows) // FRACTAL):
            split_lines(a, &product.a, band * FRACTAL, 0, product.scale, product.spans)
            c, row = submatrix(&product.c, band * FRACTAL, column, FRACTAL, COLUMNS_AT_ONCE), 0
            while row + ROWS_AT_ONCE <= c.rows:
                not_finite |= write_rows(product, a, b, &c, row, ROWS_AT_ONCE)
                row += ROWS_AT_ONCE
            while row < c.rows:
                not_finite |= write_rows(product, a, b, &c, row, 1)
                row += 1
        column += COLUMNS_AT_ONCE
    return not any_lane(not_finite)


cdef inline vbits write_rows(
    const Unpacked* product, const Line* a, Lines* b, const Matrix* c,
    Py_ssize_t first, int rows,
) noexcept nogil:
    """Return the lanes in which an entry was not finite."""
    cdef Terms dots[ROWS_AT_ONCE]
    cdef const Line* strip
    cdef vfloat total
    cdef vbits not_finite = splat_bits(0)
    cdef float weight = product.weight
    cdef Mode mode = product.mode
    cdef bint transposed = product.transposed
    cdef size_t depth = product.b.rows, vector
    cdef int row
    for vector in range((c.columns + LANES - 1) // LANES):
        strip = b[vector // ROW_VECTORS].at
        dots_of_rows(dots, a + first, rows, strip, depth, vector % ROW_VECTORS)
        for row in range(rows):
            total = add_block(splat(0), as_the_users(dots[row], transposed), weight, mode)
            not_finite |= ~is_finite(total)
            store_entries(c, first + row, vector, total)
    return not_finite
