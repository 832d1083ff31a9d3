# A product with at most 16 rows. B is split in the order that it lies in memory, and each fractal
# is used up at once.
#
# Offers multiply_rows.
# Uses fractal.pxi, planes.pxi, span.pxi, terms.pxi, vector.pxi.

cdef enum:
    MAX_STEPS_OF_ROWS = MAX_WORDS_OF_ROWS // FRACTAL


cdef void multiply_rows(const Unpacked* given, const Slice* along_k) noexcept nogil:
    cdef Unpacked product = given[0]
    cdef Slice part = along_k[0]
    cdef Line* of_a = <Line*>part.l0a
    cdef bint ends_block[MAX_STEPS_OF_ROWS]
    cdef Py_ssize_t steps = padded(product.b.rows) // FRACTAL, rows = product.a.rows
    cdef Py_ssize_t left = part.left_in_block, step
    for step in range(steps):
        split_lines(of_a + step * rows, &product.a, 0, step * FRACTAL, product.scale, product.spans)
        left -= FRACTAL
        ends_block[step] = left == 0 or part.ends_k and step == steps - 1
        left = left or part.block_depth

    if rows == 1:
        sweep(&product, &part, ends_block, True)
    else:
        sweep(&product, &part, ends_block, False)


cdef inline void sweep(
    const Unpacked* product, const Slice* part, const bint* ends_block, bint is_single
) noexcept nogil:
    cdef const Line* a = <Line*>part.l0a
    cdef Py_ssize_t steps = padded(product.b.rows) // FRACTAL, step, strip, outer, inner
    cdef Py_ssize_t strips = padded(product.b.columns) // FRACTAL
    cdef bint by_rows = lies_by_rows(&product.b)
    cdef Seen seen = resume(product.spans + 1)
    for outer in range(steps if by_rows else strips):
        for inner in range(strips if by_rows else steps):
            step, strip = outer if by_rows else inner, inner if by_rows else outer
            if is_single:
                single_row_step(product, part, a + step, step, strip, ends_block[step], &seen)
            else:
                rows_step(product, part, a + step * product.a.rows, step, strip, ends_block[step])
    if is_single:
        suspend(seen, product.spans + 1)


cdef inline void rows_step(
    const Unpacked* product, const Slice* part, const Line* a,
    Py_ssize_t step, Py_ssize_t strip, bint ends_block,
) noexcept nogil:
    cdef Line b[FRACTAL]
    cdef Terms dots[ROWS_AT_ONCE]
    cdef Py_ssize_t place, rows = product.a.rows
    cdef int vector, first, row, depth = split_lines(
        b, &product.b, step * FRACTAL, strip * FRACTAL, product.scale, product.spans + 1
    )
    for vector in range(ROW_VECTORS):
        place, first = place_in_plane(&product.c, 0, strip * ROW_VECTORS + vector), 0
        while first + ROWS_AT_ONCE <= rows:
            dots_of_rows(dots, a + first, ROWS_AT_ONCE, b, depth, vector)
            for row in range(ROWS_AT_ONCE):
                accumulate(product, part, place + (first + row) * LANES, dots[row], ends_block)
            first += ROWS_AT_ONCE
        for row in range(first, rows):
            dots_of_rows(dots, a + row, 1, b, depth, vector)
            accumulate(product, part, place + row * LANES, dots[0], ends_block)


cdef inline void single_row_step(
    const Unpacked* product, const Slice* part, const Line* a,
    Py_ssize_t step, Py_ssize_t strip, bint ends_block, Seen* seen,
) noexcept nogil:
    """The same, with B's words kept in registers, which hides more of the wait for memory."""
    cdef Scratch scratch
    cdef Fractal b = read_fractal(&product.b, step * FRACTAL, strip * FRACTAL, scratch.entries)
    cdef Fractal ahead = further_on(&product.b, step * FRACTAL, strip * FRACTAL)
    cdef Line line
    cdef Terms dots[ROW_VECTORS]
    cdef Py_ssize_t k, vector
    for vector in range(ROW_VECTORS):
        dots[vector] = no_terms()
    for k in range(FRACTAL):
        split_line(&line, b, ahead, k, product.scale, seen)
        for vector in range(ROW_VECTORS):
            add_words_of_row(&dots[vector], a, k, &line, vector)
    for vector in range(ROW_VECTORS):
        accumulate(product, part, strip * FRACTAL + vector * LANES, dots[vector], ends_block)


cdef inline void accumulate(
    const Unpacked* product, const Slice* part, Py_ssize_t place, Terms dots, bint ends_block
) noexcept nogil:
    cdef Py_ssize_t size = part.plane_size
    cdef float* sums = part.sums + place
    cdef Terms acc = sum_by_term(load_terms(part.carried + place, size), dots)
    if ends_block:
        acc = as_the_users(acc, product.transposed)
        if product.mode == TERMWISE:
            store_terms(sums, size, sum_by_term(load_terms(sums, size), acc))
        else:
            store(sums, add_block(load(sums), acc, product.weight, product.mode))
        acc = no_terms()
    store_terms(part.carried + place, size, acc)


cdef inline Terms load_terms(const float* planes, Py_ssize_t size) noexcept nogil:
    return Terms(load(planes), load(planes + size), load(planes + 2 * size))


cdef inline void store_terms(float* planes, Py_ssize_t size, Terms terms) noexcept nogil:
    store(planes, terms.hh)
    store(planes + size, terms.lh)
    store(planes + 2 * size, terms.hl)
