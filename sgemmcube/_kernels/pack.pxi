# Main memory to L1: split a block fractal by fractal, in the order that it lies in memory.

cdef enum:
    PREFETCH_DISTANCE = 3  # fractals


cdef void pack(Transfer* transfer, Py_ssize_t fractals) noexcept nogil:
    cdef Py_ssize_t _
    for _ in range(min(fractals, transfer.remaining)):
        prefetch_ahead(transfer)
        pack_fractal(transfer)
        advance(&transfer.source, &transfer.row, &transfer.column)
        transfer.remaining -= 1


cdef inline bint lies_by_rows(const Matrix* source) noexcept nogil:
    return labs(source.column_stride) <= labs(source.row_stride)


cdef inline void advance(const Matrix* source, Py_ssize_t* row, Py_ssize_t* column) noexcept nogil:
    if lies_by_rows(source):
        column[0] += FRACTAL
        if column[0] >= source.columns:
            row[0], column[0] = row[0] + FRACTAL, 0
    else:
        row[0] += FRACTAL
        if row[0] >= source.rows:
            row[0], column[0] = 0, column[0] + FRACTAL


cdef inline void prefetch_ahead(const Transfer* transfer) noexcept nogil:
    """A block's lines are too short for the CPU to see them coming."""
    cdef const Matrix* source = &transfer.source
    cdef Py_ssize_t row = transfer.row, column = transfer.column, line, _
    cdef Py_ssize_t stride = source.row_stride if lies_by_rows(source) else source.column_stride
    cdef const char* first
    if transfer.remaining > PREFETCH_DISTANCE:
        for _ in range(PREFETCH_DISTANCE):
            advance(source, &row, &column)
        first = source.data + row * source.row_stride + column * source.column_stride
        for line in range(FRACTAL):
            prefetch_far(first + line * stride + 63)


cdef inline void pack_fractal(const Transfer* transfer) noexcept nogil:
    cdef float scratch[FRACTAL_SIZE]
    cdef Py_ssize_t row = transfer.row, column = transfer.column, plane_size = transfer.plane_size
    cdef Matrix part = submatrix(&transfer.source, row, column, FRACTAL, FRACTAL)
    cdef Fractal source = read_fractal(&part, scratch)
    cdef Splitting splitting = transfer.splitting[0]
    cdef uint16_t* target = (
        transfer.words + row // FRACTAL * transfer.down + column // FRACTAL * transfer.across
    )
    if transfer.shifts.data:
        part = submatrix(&transfer.shifts, row, column, FRACTAL, FRACTAL)
        shift_into_band(source, &part, transfer.splitting, scratch)
        source = in_scratch(scratch)

    # Constant arguments give the two common splits loops of their own, free of branches.
    if splitting.bfloat or splitting.toward_zero or splitting.saturate:
        split_fractal(source, target, plane_size, splitting)
    elif splitting.words == 2:
        split_fractal(source, target, plane_size, to_nearest_fp16(2, splitting.scale))
    else:
        split_fractal(source, target, plane_size, to_nearest_fp16(1, splitting.scale))


cdef inline Splitting to_nearest_fp16(int words, float scale) noexcept nogil:
    return Splitting(words, scale, False, False, False, 0, 0)
