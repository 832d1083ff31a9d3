# The default scheme and engine without packing, for shapes whose words are used too seldom to pay
# for it: words stay in FP32, a fractal at a time, and the three terms are computed together.
#
# Offers ROWS_AT_ONCE, Line, Lines, Terms, split_lines, split_line, further_on, no_terms,
#   sum_by_term, dots_by_lane, dots_of_rows, add_words_of_row, as_the_users, add_block.
# Uses fractal.pxi, span.pxi, split.pxi, vector.pxi.

cdef enum:
    ROWS_AT_ONCE = 4  # whose twelve sums keep the multipliers busy


cdef struct Line:
    # The words of one row of a fractal.
    vfloat high[ROW_VECTORS]
    vfloat low[ROW_VECTORS]


cdef struct Lines:
    Line at[FRACTAL]


cdef struct Terms:
    vfloat hh, lh, hl


cdef int split_lines(
    Line* lines, const Matrix* matrix, Py_ssize_t row, Py_ssize_t column, float scale, Span* span
) noexcept nogil:
    """Split the fractal that starts at (row, column), and return how many rows it has."""
    cdef Scratch scratch
    cdef Fractal fractal = read_fractal(matrix, row, column, scratch.entries)
    cdef Fractal ahead = further_on(matrix, row, column)
    cdef Seen seen = resume(span)
    cdef int count = min(matrix.rows - row, FRACTAL), line
    for line in range(count):
        split_line(&lines[line], fractal, ahead, line, scale, &seen)
    suspend(seen, span)
    return count


cdef inline void split_line(
    Line* line, Fractal fractal, Fractal ahead, Py_ssize_t row, float scale, Seen* seen
) noexcept nogil:
    cdef vfloat x, high
    cdef int vector
    prefetch(ahead.data + row * ahead.row_stride)  # singly: a burst would stall
    for vector in range(ROW_VECTORS):
        x = load_entries(fractal, row, vector * LANES)
        see(seen, x)
        high = round_to_fp16(x)
        line.high[vector], line.low[vector] = high, round_to_fp16((x - high) * splat(scale))


cdef inline Fractal further_on(
    const Matrix* matrix, Py_ssize_t row, Py_ssize_t column
) noexcept nogil:
    """What lies a few fractals further on in memory, to be prefetched."""
    cdef Py_ssize_t stride = matrix.row_stride if lies_by_rows(matrix) else matrix.column_stride
    return Fractal(entry(matrix, row, column) + STRETCH, stride)


cdef inline Terms no_terms() noexcept nogil:
    return Terms(splat(0), splat(0), splat(0))


cdef inline Terms sum_by_term(Terms x, Terms y) noexcept nogil:
    return Terms(x.hh + y.hh, x.lh + y.lh, x.hl + y.hl)


cdef inline Terms dots_by_lane(const Line* a, const Line* b, int depth, int vector) noexcept nogil:
    """One step of a dot product in each lane."""
    cdef Terms dots = no_terms()
    cdef int k
    for k in range(depth):
        add_terms(&dots, a[k].high[vector], a[k].low[vector], &b[k], vector)
    return dots


cdef inline void dots_of_rows(
    Terms* dots, const Line* a, int rows, const Line* b, int depth, int vector
) noexcept nogil:
    """One step of some rows of A, on one vector of B's columns."""
    cdef int row, k
    for row in range(rows):
        dots[row] = no_terms()
    for k in range(depth):
        for row in range(rows):
            add_words_of_row(&dots[row], &a[row], k, &b[k], vector)


cdef inline void add_words_of_row(
    Terms* dots, const Line* a, Py_ssize_t k, const Line* b, int vector
) noexcept nogil:
    add_terms(dots, splat((<float*>a.high)[k]), splat((<float*>a.low)[k]), b, vector)


cdef inline void add_terms(
    Terms* dots, vfloat a_high, vfloat a_low, const Line* b, int vector
) noexcept nogil:
    dots.hh = multiply_add(a_high, b.high[vector], dots.hh)
    dots.lh = multiply_add(a_low, b.high[vector], dots.lh)
    dots.hl = multiply_add(a_high, b.low[vector], dots.hl)


cdef inline Terms as_the_users(Terms terms, bint transposed) noexcept nogil:
    """In the transpose of a product, the two corrections have changed places."""
    return Terms(terms.hh, terms.hl, terms.lh) if transposed else terms


cdef inline vfloat add_block(vfloat c, Terms block, float weight, Mode mode) noexcept nogil:
    """A block's terms join one sum. If that is +0 and there is no other block, termwise agrees."""
    cdef vfloat w = splat(weight)
    if mode == REORDERED:
        return c + multiply_add(w, block.lh + block.hl, block.hh)
    return multiply_add(w, block.hl, multiply_add(w, block.lh, c + block.hh))
