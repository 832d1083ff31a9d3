# The route ONE_STEP: a product whose k is at most 16. It is one step of one block, so it needs no
# planes of sums.
#
# Offers multiply_one_step.
# Uses floats.pxi, fractal.pxi, modes.pxi, terms.pxi.

cdef enum:
    STRIPS_AT_ONCE = 8  # of B, whose words then fill half of a first-level cache
    COLUMNS_AT_ONCE = STRIPS_AT_ONCE * FRACTAL


cdef bint multiply_one_step(const Unpacked* product) noexcept nogil:
    cdef RowWords a[FRACTAL]
    cdef FractalWords* b = <FractalWords*>product.l0b
    cdef Prologue of_a = product.of_a
    cdef Matrix c
    cdef vbits not_finite = splat_bits(0)
    cdef Py_ssize_t column = 0, row_strip, strip, row
    while column < product.c.columns:
        for strip in range(padded(min(product.c.columns - column, COLUMNS_AT_ONCE)) // FRACTAL):
            split_rows(
                b[strip].at, &product.b, &product.of_b, 0, column + strip * FRACTAL, product.scale,
                product.ranges + 1,
            )
        for row_strip in range(padded(product.c.rows) // FRACTAL):
            split_rows(a, &product.a, &of_a, row_strip * FRACTAL, 0, product.scale, product.ranges)
            c, row = submatrix(&product.c, row_strip * FRACTAL, column, FRACTAL, COLUMNS_AT_ONCE), 0
            while row + ROWS_AT_ONCE <= c.rows:
                not_finite |= write_rows(product, a, b, &c, row, ROWS_AT_ONCE)
                row += ROWS_AT_ONCE
            while row < c.rows:
                not_finite |= write_rows(product, a, b, &c, row, 1)
                row += 1
        column += COLUMNS_AT_ONCE
        of_a.counts = NULL  # A is split again for the next columns
    return not any_lane(not_finite)


cdef inline vbits write_rows(
    const Unpacked* product, const RowWords* a, FractalWords* b, const Matrix* c,
    Py_ssize_t first, int rows,
) noexcept nogil:
    """Return the lanes in which an entry was not finite."""
    cdef Terms dots[ROWS_AT_ONCE]
    cdef const RowWords* strip
    cdef vfloat total
    cdef vbits not_finite = splat_bits(0)
    cdef float weight = product.weight
    cdef Mode mode = product.mode
    cdef bint transposed = product.transposed
    cdef size_t depth = product.b.rows, vector
    cdef int row
    for vector in range((<size_t>c.columns + LANES - 1) // LANES):
        strip = b[vector // ROW_VECTORS].at
        dots_of_rows(dots, a + first, rows, strip, depth, vector % ROW_VECTORS)
        for row in range(rows):
            total = add_block(splat(0), in_callers_order(dots[row], transposed), weight, mode)
            not_finite |= ~is_finite(total)
            store_entries(c, first + row, vector, total)
    return not_finite
