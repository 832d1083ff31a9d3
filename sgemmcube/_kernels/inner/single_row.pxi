# A block with one row, under the default scheme and engine.
#
# Offers multiply_row.
# Uses fractal.pxi, round.pxi, span.pxi, split.pxi, vector.pxi.
#
# Each word of B would be used at most twice, so packing and staging it would cost several times
# its arithmetic. Here B is split in registers instead, on its only trip from memory.

cdef void multiply_row(const Block* block, const Transfer* of_b) noexcept nogil:
    cdef Scratch scratch
    cdef vfloat acc[2][2][ROW_VECTORS]  # by word of A, word of B, and vector
    cdef vfloat dots[2][2]
    cdef Matrix b = of_b.source
    cdef Seen seen = resume(of_b.span)
    cdef Fractal fractal, ahead  # what lies a few fractals further on in memory
    cdef const Term* term
    cdef float* a_high = block.l0a
    cdef float* a_low = block.l0a + block.depth
    cdef Py_ssize_t steps = block.depth // FRACTAL, across, step, place
    cdef int index, vector

    ahead.row_stride = b.row_stride if lies_by_rows(&b) else b.column_stride
    for step in range(steps):
        widen_row(a_high + step * FRACTAL, block.a + step * FRACTAL_SIZE)
        widen_row(a_low + step * FRACTAL, block.a + block.a_plane_size + step * FRACTAL_SIZE)

    for across in range(padded(b.columns) // FRACTAL):
        for index in range(3):
            term = &block.terms[index]
            for vector in range(ROW_VECTORS):
                place = across * FRACTAL + vector * LANES
                acc[term.a_word][term.b_word][vector] = load_or_zero(term.carried, place)

        for step in range(steps):
            ahead.data = submatrix(&b, step * FRACTAL, across * FRACTAL, 1, 1).data + STRETCH
            fractal = read_fractal(&b, step * FRACTAL, across * FRACTAL, scratch.entries)
            for vector in range(ROW_VECTORS):
                split_and_dot(
                    dots, a_high + step * FRACTAL, a_low + step * FRACTAL,
                    fractal, vector, of_b.splitting.scale, &seen, ahead,
                )
                acc[0][0][vector] += dots[0][0]
                acc[1][0][vector] += dots[1][0]
                acc[0][1][vector] += dots[0][1]

        for index in range(3):
            term = &block.terms[index]
            for vector in range(ROW_VECTORS):
                place = across * FRACTAL + vector * LANES
                finish_term(term, place, acc[term.a_word][term.b_word][vector])
    suspend(seen, of_b.span)


cdef inline void split_and_dot(
    vfloat dots[][2], const float* a_high, const float* a_low, Fractal b, int vector, float scale,
    Seen* seen, Fractal ahead,
) noexcept nogil:
    cdef TwoWords y
    cdef vfloat hh = splat(0), lh = splat(0), hl = splat(0)
    cdef Py_ssize_t lap, offset, k
    for lap in range(FRACTAL // 4):  # four at a time, since the loop itself is much of the work
        for offset in range(4):
            k = 4 * lap + offset
            prefetch(ahead.data + k * ahead.row_stride)  # singly: a burst would stall
            y = split_in_registers(load_entries(b, k, vector * LANES), scale, seen)
            hh = multiply_add(splat(a_high[k]), y.high, hh)
            lh = multiply_add(splat(a_low[k]), y.high, lh)
            hl = multiply_add(splat(a_high[k]), y.low, hl)
    dots[0][0], dots[1][0], dots[0][1] = hh, lh, hl


cdef inline void widen_row(float* target, const uint16_t* source) noexcept nogil:
    widen_entries(target, source, FRACTAL)


cdef inline vfloat load_or_zero(const float* plane, Py_ssize_t place) noexcept nogil:
    if plane:
        return load(plane + place)
    return splat(0)


cdef inline void finish_term(const Term* term, Py_ssize_t place, vfloat acc) noexcept nogil:
    cdef vfloat value = load_or_zero(NULL if term.fresh else term.target, place)
    value = multiply_add(splat(term.weight), acc, value)
    store(term.target + place, value)
    if term.running_sum:
        store(term.running_sum + place, load(term.running_sum + place) + value)
