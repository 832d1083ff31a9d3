# Copying between planes of sums and C in main memory.
#
# Offers place_in_plane, read_block, write_back.
# Uses floats.pxi, fractal.pxi.

cdef inline Py_ssize_t place_in_plane(
    const Matrix* c, Py_ssize_t row, Py_ssize_t vector
) noexcept nogil:
    return (vector * rows_of_plane(c.rows) + row) * LANES


cdef void read_block(float* plane, const Matrix* c) noexcept nogil:
    cdef Py_ssize_t whole = c.columns // LANES if c.column_stride == sizeof(float) else 0
    cdef Py_ssize_t row, vector, column, place
    memset(plane, 0, rows_of_plane(c.rows) * padded(c.columns) * sizeof(float))
    for row in range(c.rows):
        for vector in range(whole):
            store(plane + place_in_plane(c, row, vector), load(entry(c, row, vector * LANES)))
        for column in range(whole * LANES, c.columns):
            place = place_in_plane(c, row, column // LANES) + column % LANES
            memcpy(plane + place, entry(c, row, column), sizeof(float))


cdef bint write_back(
    const float** planes, const float* weights, int count, const Matrix* block
) noexcept nogil:
    """The last step of the paper's `eq:termwise`:  C = (sum HH + sum LH / s) + sum HL / s."""
    cdef Matrix c = block[0]
    cdef vfloat total
    cdef vbits not_finite = splat_bits(0)
    cdef Py_ssize_t row, vector, place
    cdef int plane
    for row in range(c.rows):
        for vector in range((c.columns + LANES - 1) // LANES):
            place, total = place_in_plane(&c, row, vector), splat(0)
            for plane in range(count):
                total = multiply_add(splat(weights[plane]), load(planes[plane] + place), total)
            not_finite |= ~is_finite(total)

            store_entries(&c, row, vector, total)
    return not any_lane(not_finite)
