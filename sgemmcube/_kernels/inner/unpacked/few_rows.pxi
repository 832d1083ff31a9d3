# The route FEW_ROWS: a product with at most 16 rows. B is split in the order that it lies in
# memory, and each fractal is used at once and then dropped.
#
# Offers multiply_few_rows.
# Uses floats.pxi, fractal.pxi, magnitude_range.pxi, modes.pxi, planes.pxi, prologue.pxi,
#   terms.pxi.

cdef enum:
    MAX_STEPS_OF_ROWS = MAX_WORDS_OF_ROWS // FRACTAL


cdef void multiply_few_rows(const Unpacked* given, const Slice* along_k) noexcept nogil:
    cdef Unpacked product = given[0]
    cdef Slice part = along_k[0]
    cdef RowWords* of_a = <RowWords*>part.l0a
    cdef bint ends_block[MAX_STEPS_OF_ROWS]
    cdef Py_ssize_t steps = padded(product.b.rows) // FRACTAL, rows = product.a.rows
    cdef Py_ssize_t left = part.left_in_block, step
    for step in range(steps):
        split_rows(
            of_a + step * rows, &product.a, &product.of_a, 0, step * FRACTAL, product.scale,
            product.ranges,
        )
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
    cdef const RowWords* a = <RowWords*>part.l0a
    cdef Py_ssize_t steps = padded(product.b.rows) // FRACTAL, step, strip, outer, inner
    cdef Py_ssize_t strips = padded(product.b.columns) // FRACTAL
    cdef bint by_rows = is_row_major(&product.b)
    cdef RunningRanges running = load_ranges(product.ranges + 1)
    for outer in range(steps if by_rows else strips):
        for inner in range(strips if by_rows else steps):
            step, strip = outer if by_rows else inner, inner if by_rows else outer
            if is_single:
                single_row_step(product, part, a + step, step, strip, ends_block[step], &running)
            else:
                rows_step(product, part, a + step * product.a.rows, step, strip, ends_block[step])
    if is_single:
        store_ranges(running, product.ranges + 1)


cdef inline void rows_step(
    const Unpacked* product, const Slice* part, const RowWords* a,
    Py_ssize_t step, Py_ssize_t strip, bint ends_block,
) noexcept nogil:
    cdef RowWords b[FRACTAL]
    cdef Terms dots[ROWS_AT_ONCE]
    cdef Py_ssize_t place, rows = product.a.rows
    cdef int vector, first, row, depth = split_rows(
        b, &product.b, &product.of_b, step * FRACTAL, strip * FRACTAL, product.scale,
        product.ranges + 1,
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
    const Unpacked* product, const Slice* part, const RowWords* a,
    Py_ssize_t step, Py_ssize_t strip, bint ends_block, RunningRanges* running,
) noexcept nogil:
    """`rows_step` for one row. B's words stay in registers, which hides more memory latency."""
    cdef Scratch scratch
    cdef Fractal b = read_for_split(
        &product.b, &product.of_b, step * FRACTAL, strip * FRACTAL, scratch.entries
    )
    cdef Fractal ahead = fractal_ahead(&product.b, step * FRACTAL, strip * FRACTAL)
    cdef RowWords words
    cdef Terms dots[ROW_VECTORS]
    cdef Py_ssize_t k, vector
    for vector in range(ROW_VECTORS):
        dots[vector] = no_terms()
    for k in range(FRACTAL):
        split_row(&words, b, ahead, k, product.scale, running)
        for vector in range(ROW_VECTORS):
            add_words_of_row(&dots[vector], a, k, &words, vector)
    for vector in range(ROW_VECTORS):
        accumulate(product, part, strip * FRACTAL + vector * LANES, dots[vector], ends_block)


cdef inline void accumulate(
    const Unpacked* product, const Slice* part, Py_ssize_t place, Terms dots, bint ends_block
) noexcept nogil:
    cdef Py_ssize_t size = part.plane_size
    cdef float* sums = part.sums + place
    cdef Terms acc = sum_by_term(load_terms(part.carried + place, size), dots)
    if ends_block:
        acc = in_callers_order(acc, product.transposed)
        add_block_to_planes(sums, size, acc, product)
        acc = no_terms()
    store_terms(part.carried + place, size, acc)
