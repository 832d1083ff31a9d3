# Reading and writing a user's matrix, in any layout. The kernel's other files see only FP32 rows.
#
# Offers Fractal, Scratch, load_entries, in_scratch, read_fractal, fractal_ahead, store_entries,
#   copy_matrix.
# Uses floats.pxi.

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
    cdef const char* first = entry(matrix, row, column)
    cdef bint plain = (
        row + FRACTAL <= matrix.rows and column + FRACTAL <= matrix.columns
        and not matrix.byte_swapped and matrix.entry_size == sizeof(float)
    )
    if plain and matrix.column_stride == sizeof(float):
        return Fractal(first, matrix.row_stride)
    if plain and matrix.row_stride == sizeof(float):
        transpose(Fractal(first, matrix.column_stride), scratch)
    elif matrix.entry_size == sizeof(uint16_t):
        widen_fractal(submatrix(matrix, row, column, FRACTAL, FRACTAL), scratch)
    else:
        gather(submatrix(matrix, row, column, FRACTAL, FRACTAL), scratch)
    return in_scratch(scratch)


cdef inline Fractal fractal_ahead(
    const Matrix* matrix, Py_ssize_t row, Py_ssize_t column
) noexcept nogil:
    """The place to prefetch: a few fractals further on in memory."""
    cdef Py_ssize_t stride = matrix.row_stride if is_row_major(matrix) else matrix.column_stride
    return Fractal(entry(matrix, row, column) + SEGMENT_BYTES, stride)


cdef inline void store_entries(
    const Matrix* c, Py_ssize_t row, Py_ssize_t vector, vfloat x
) noexcept nogil:
    """Write those lanes that lie inside C."""
    cdef char* target = entry(c, row, vector * LANES)
    cdef Py_ssize_t lanes = min(LANES, c.columns - vector * LANES), lane
    cdef float entries[LANES]
    if lanes == LANES and c.column_stride == sizeof(float):
        store(target, x)
    elif c.column_stride == sizeof(float):
        store_first(target, x, lanes)
    else:
        store(entries, x)
        for lane in range(lanes):
            memcpy(target + lane * c.column_stride, &entries[lane], sizeof(float))


cdef void copy_matrix(const Matrix* target, const Matrix* source) noexcept nogil:
    cdef Scratch scratch
    cdef Fractal fractal
    cdef Matrix part
    cdef Py_ssize_t step, strip, row, vector
    for step in range(padded(source.rows) // FRACTAL):
        for strip in range(padded(source.columns) // FRACTAL):
            fractal = read_fractal(source, step * FRACTAL, strip * FRACTAL, scratch.entries)
            part = submatrix(target, step * FRACTAL, strip * FRACTAL, FRACTAL, FRACTAL)
            for row in range(part.rows):
                for vector in range((part.columns + LANES - 1) // LANES):
                    store_entries(&part, row, vector, load_entries(fractal, row, vector * LANES))


cdef void transpose(Fractal source, float* target) noexcept nogil:
    """The loads move each 4 x 4 square to its place, and two rounds of zips transpose it."""
    cdef vfloat squares[4][4]
    cdef vfloat zipped[4]
    cdef vfloat x, y
    cdef const char* first
    cdef Py_ssize_t vector, row, square, _round
    for vector in range(ROW_VECTORS):
        for row in range(4):
            first = source.data + (vector * LANES + row) * source.row_stride
            for square in range(4):
                squares[square][row] = load_fours(first, 4 * source.row_stride)
                first += 4 * sizeof(float)
        for square in range(4):
            for _round in range(2):
                for row in range(2):
                    x, y = squares[square][row], squares[square][row + 2]
                    zipped[2 * row], zipped[2 * row + 1] = zip_low(x, y), zip_high(x, y)
                for row in range(4):
                    squares[square][row] = zipped[row]
            for row in range(4):
                store(target + (4 * square + row) * FRACTAL + vector * LANES, zipped[row])


cdef void gather(Matrix source, float* target) noexcept nogil:
    """Copy an edge, or a fractal with any strides and byte order, padding it with zeros."""
    cdef Scratch transposed
    cdef uint32_t bits
    cdef Py_ssize_t row, column
    cdef bint is_worth_transposing = source.rows * source.columns > 2 * FRACTAL
    if source.column_stride == sizeof(float) and not source.byte_swapped:
        pad_rows(source, target)
    elif source.row_stride == sizeof(float) and not source.byte_swapped and is_worth_transposing:
        pad_rows(transposed_view(source), transposed.entries)
        transpose(in_scratch(transposed.entries), target)
    else:
        clear_fractal(target)
        for row in range(source.rows):
            for column in range(source.columns):
                memcpy(&bits, entry(&source, row, column), sizeof(float))
                if source.byte_swapped:
                    bits = swap_bytes(bits)
                memcpy(target + row * FRACTAL + column, &bits, sizeof(float))


cdef inline void clear_fractal(float* target) noexcept nogil:
    cdef Py_ssize_t vector
    for vector in range(FRACTAL_SIZE // LANES):
        store(target + vector * LANES, splat(0))


cdef inline void pad_rows(Matrix source, float* target) noexcept nogil:
    cdef Py_ssize_t row, vector, lanes
    clear_fractal(target)
    for vector in range((source.columns + LANES - 1) // LANES):
        lanes = min(source.columns - vector * LANES, LANES)
        for row in range(source.rows):
            store(
                target + row * FRACTAL + vector * LANES,
                load_first(entry(&source, row, vector * LANES), lanes),
            )


cdef void widen_fractal(Matrix source, float* target) noexcept nogil:
    """Copy a fractal of FP16 entries, in any layout, to FP32."""
    cdef Scratch transposed
    cdef uint16_t words[FRACTAL][FRACTAL]
    cdef uint16_t word
    cdef Py_ssize_t row, column
    cdef bint plain = source.rows == source.columns == FRACTAL and not source.byte_swapped
    if plain and source.column_stride == sizeof(word):
        widen_rows(source.data, source.row_stride, target)
    elif plain and source.row_stride == sizeof(word):
        widen_rows(source.data, source.column_stride, transposed.entries)
        transpose(in_scratch(transposed.entries), target)
    else:
        memset(words, 0, sizeof(words))
        for row in range(source.rows):
            for column in range(source.columns):
                memcpy(&word, entry(&source, row, column), sizeof(word))
                words[row][column] = swap_bytes(word) >> 16 if source.byte_swapped else word
        widen_rows(<char*>words, sizeof(words[0]), target)


cdef inline void widen_rows(const char* first, Py_ssize_t stride, float* target) noexcept nogil:
    cdef uint16_t words[LANES]  # in case the source is not aligned
    cdef Py_ssize_t row, vector
    for row in range(FRACTAL):
        for vector in range(ROW_VECTORS):
            memcpy(words, first + row * stride + vector * sizeof(words), sizeof(words))
            store(target + row * FRACTAL + vector * LANES, load_fp16(words))
