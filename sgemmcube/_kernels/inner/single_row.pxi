# A product with one row, under the default scheme and engine.
#
# Offers multiply_row.
# Uses fractal.pxi, span.pxi, terms.pxi, vector.pxi.
#
# Each word of B would be used at most twice, so packing and staging it would cost several times
# its arithmetic. Here B is split in registers instead, in the order that it lies in memory.

cdef enum:
    MAX_ROW_STEPS = MAX_ROW_DEPTH // FRACTAL


cdef void multiply_row(const Row* given) noexcept nogil:
    cdef Row row = given[0]
    cdef bint ends_block[MAX_ROW_STEPS]
    cdef Py_ssize_t steps = padded(row.b.rows) // FRACTAL, strips = padded(row.b.columns) // FRACTAL
    cdef Py_ssize_t block_end = row.first_k - row.first_k % row.block_depth + row.block_depth
    cdef Py_ssize_t step, strip, k, outer, inner
    cdef bint by_rows = lies_by_rows(&row.b)
    for step in range(steps):
        split_step_of_a(&row, step)
        k = row.first_k + (step + 1) * FRACTAL
        ends_block[step] = k == block_end or k >= row.end_of_k
        block_end += row.block_depth if k == block_end else 0

    cdef Seen seen = resume(row.spans + 1)
    for outer in range(steps if by_rows else strips):
        for inner in range(strips if by_rows else steps):
            step, strip = outer if by_rows else inner, inner if by_rows else outer
            row_step(&row, step, strip, ends_block[step], &seen)
    suspend(seen, row.spans + 1)


cdef inline void split_step_of_a(const Row* row, Py_ssize_t step) noexcept nogil:
    """L0A takes 16 high words, then their 16 low ones."""
    cdef Words words
    cdef float* place
    cdef int vector
    split_line(&words, &row.a, step * FRACTAL, row.scale, row.spans)
    for vector in range(ROW_VECTORS):
        place = row.l0a + 2 * step * FRACTAL + vector * LANES
        store(place, words.at[0][vector].high)
        store(place + FRACTAL, words.at[0][vector].low)


cdef inline void row_step(
    const Row* row, Py_ssize_t step, Py_ssize_t strip, bint ends_block, Seen* seen
) noexcept nogil:
    """Multiply by one fractal of B."""
    cdef Scratch scratch
    cdef Fractal b = read_fractal(&row.b, step * FRACTAL, strip * FRACTAL, scratch.entries)
    cdef Fractal ahead = Fractal(
        entry(&row.b, step * FRACTAL, strip * FRACTAL) + STRETCH,
        row.b.row_stride if lies_by_rows(&row.b) else row.b.column_stride,
    )
    cdef Terms acc
    cdef Py_ssize_t vector, place
    for vector in range(ROW_VECTORS):
        place = strip * FRACTAL + vector * LANES
        acc = split_and_dot(row.l0a + 2 * step * FRACTAL, b, vector, row.scale, seen, ahead)
        acc = sum_by_term(load_terms(row.carried + place, row.plane_size), acc)
        if ends_block:
            drain_terms(row, row.sums + place, acc)
            acc = no_terms()
        store_terms(row.carried + place, row.plane_size, acc)


cdef inline Terms split_and_dot(
    const float* a, Fractal b, int vector, float scale, Seen* seen, Fractal ahead
) noexcept nogil:
    cdef Terms dots = no_terms()
    cdef TwoWords y
    cdef Py_ssize_t lap, offset, k
    for lap in range(FRACTAL // 4):  # four at a time, since the loop itself is much of the work
        for offset in range(4):
            k = 4 * lap + offset
            prefetch(ahead.data + k * ahead.row_stride)  # singly: a burst would stall
            y = split_in_registers(load_entries(b, k, vector * LANES), scale, seen)
            add_terms(&dots, TwoWords(splat(a[k]), splat(a[FRACTAL + k])), y)
    return dots


cdef inline void drain_terms(const Row* row, float* sums, Terms block) noexcept nogil:
    if row.transposed:
        block.lh, block.hl = block.hl, block.lh
    if row.mode == TERMWISE:
        store_terms(sums, row.plane_size, sum_by_term(load_terms(sums, row.plane_size), block))
    else:
        store(sums, add_block(load(sums), block, row.scale, row.mode))


cdef inline Terms load_terms(const float* planes, Py_ssize_t size) noexcept nogil:
    return Terms(load(planes), load(planes + size), load(planes + 2 * size))


cdef inline void store_terms(float* planes, Py_ssize_t size, Terms terms) noexcept nogil:
    store(planes, terms.hh)
    store(planes + size, terms.lh)
    store(planes + 2 * size, terms.hl)
