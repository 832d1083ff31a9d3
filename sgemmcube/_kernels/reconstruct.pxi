# The last step of the paper's `eq:termwise`, C = (sum HH + sum LH / s) + sum HL / s, and the
# write-back to main memory.

cdef bint reconstruct(
    const float** planes, const float* weights, int count, Py_ssize_t stride, const Matrix* c
) noexcept nogil:
    cdef Matrix target = c[0]
    cdef float entries[LANES]
    cdef vfloat total
    cdef vbits not_finite = splat_bits(0)
    cdef char* place
    cdef Py_ssize_t row, vector, column, lane
    cdef int plane
    for row in range(target.rows):
        for vector in range((target.columns + LANES - 1) // LANES):
            column = vector * LANES
            total = splat(0)
            for plane in range(count):
                total = multiply_add(
                    splat(weights[plane]), load(planes[plane] + row * stride + column), total
                )
            not_finite |= ~is_finite(total)
            place = target.data + row * target.row_stride + column * target.column_stride
            if target.column_stride == sizeof(float) and column + LANES <= target.columns:
                store(place, total)
                continue
            store(entries, total)
            for lane in range(min(LANES, target.columns - column)):
                memcpy(place + lane * target.column_stride, &entries[lane], sizeof(float))
    return not any_lane(not_finite)
