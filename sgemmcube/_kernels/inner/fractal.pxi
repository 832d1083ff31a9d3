# Reading one fractal of a user's matrix. Every layout is dealt with here, and nowhere else.
#
# Offers Fractal, load_entries, in_scratch, read_fractal.
# Uses vector.pxi.

cdef extern from * nogil:
    uint32_t swap_bytes "__builtin_bswap32" (uint32_t x)


cdef struct Fractal:
    # 16 rows of 16 contiguous FP32 entries.
    const char* data
    Py_ssize_t row_stride


cdef union Scratch:
    vfloat alignment
    float entries[FRACTAL_SIZE]


cdef inline vfloat load_entries(Fractal fractal, Py_ssize_t row, Py_ssize_t column) noexcept nogil:
    return load(fractal.data + row * fractal.row_stride + column * sizeof(float))


cdef inline Fractal in_scratch(const float* scratch) noexcept nogil:
    return Fractal(<const char*>scratch, FRACTAL * sizeof(float))


cdef inline Fractal read_fractal(
    const Matrix* matrix, Py_ssize_t row, Py_ssize_t column, float* scratch
) noexcept nogil:
    """Present the fractal that starts at (row, column): in place if possible, or in `scratch`."""
    cdef const char* first = matrix.data + row * matrix.row_stride + column * matrix.column_stride
    cdef bint plain = (
        row + FRACTAL <= matrix.rows and column + FRACTAL <= matrix.columns
        and not matrix.byte_swapped
    )
    if plain and matrix.column_stride == sizeof(float):
        return Fractal(first, matrix.row_stride)
    if plain and matrix.row_stride == sizeof(float):
        transpose(Fractal(first, matrix.column_stride), scratch)
    else:
        gather(submatrix(matrix, row, column, FRACTAL, FRACTAL), scratch)
    return in_scratch(scratch)


cdef void transpose(Fractal source, float* target) noexcept nogil:
    """Zipping the upper half of a square with the lower, log2(LANES) times, transposes it."""
    cdef vfloat square[LANES]
    cdef vfloat zipped[LANES]
    cdef Py_ssize_t down, across, line, doubling
    for down in range(ROW_VECTORS):
        for across in range(ROW_VECTORS):
            for line in range(LANES):
                square[line] = load_entries(source, down * LANES + line, across * LANES)
            for doubling in range(4):
                if 1 << doubling < LANES:
                    for line in range(LANES // 2):
                        zipped[2 * line] = zip_low(square[line], square[line + LANES // 2])
                        zipped[2 * line + 1] = zip_high(square[line], square[line + LANES // 2])
                    for line in range(LANES):
                        square[line] = zipped[line]
            for line in range(LANES):
                store(target + (across * LANES + line) * FRACTAL + down * LANES, square[line])


cdef void gather(Matrix source, float* target) noexcept nogil:
    """Copy an edge, or a fractal with any strides and byte order, padding it with zeros."""
    cdef const char* line
    cdef uint32_t entry
    cdef Py_ssize_t row, column
    for row in range(FRACTAL_SIZE // LANES):
        store(target + row * LANES, splat(0))
    for row in range(source.rows):
        line = source.data + row * source.row_stride
        if source.columns == FRACTAL and source.column_stride == 4 and not source.byte_swapped:
            memcpy(target + row * FRACTAL, line, FRACTAL * sizeof(float))
            continue
        for column in range(source.columns):
            memcpy(&entry, line + column * source.column_stride, sizeof(float))
            if source.byte_swapped:
                entry = swap_bytes(entry)
            memcpy(target + row * FRACTAL + column, &entry, sizeof(float))
