# The default scheme and engine without packing, for shapes whose words are used too seldom to pay
# for it. Words stay in FP32, a fractal at a time, and the three terms are computed together.
#
# Offers ROWS_AT_ONCE, RowWords, FractalWords, Terms, split_rows, split_row, no_terms,
#   sum_by_term, dots_by_lane, dots_of_rows, add_words_of_row, load_terms, store_terms.
# Uses floats.pxi, fractal.pxi, magnitude_range.pxi, prologue.pxi, split.pxi.

cdef enum:
    ROWS_AT_ONCE = 4  # whose twelve sums keep the multipliers busy


cdef struct RowWords:
    # The words of one row of a fractal.
    vfloat high[ROW_VECTORS]
    vfloat low[ROW_VECTORS]


cdef struct FractalWords:
    RowWords at[FRACTAL]


cdef struct Terms:
    vfloat hh, lh, hl


cdef int split_rows(
    RowWords* words, const Matrix* matrix, const Prologue* prologue, Py_ssize_t row,
    Py_ssize_t column, float scale, LaneRanges* ranges,
) noexcept nogil:
    """Split the fractal that starts at (row, column), and return how many rows it has."""
    cdef Scratch scratch
    cdef Fractal fractal = read_for_split(matrix, prologue, row, column, scratch.entries)
    cdef Fractal ahead = fractal_ahead(matrix, row, column)
    cdef RunningRanges running = load_ranges(ranges)
    cdef int count = min(matrix.rows - row, FRACTAL), index
    for index in range(count):
        split_row(&words[index], fractal, ahead, index, scale, &running)
    store_ranges(running, ranges)
    return count


cdef inline void split_row(
    RowWords* words, Fractal fractal, Fractal ahead, Py_ssize_t row, float scale,
    RunningRanges* running,
) noexcept nogil:
    cdef vfloat x, high
    cdef int vector
    prefetch(ahead.data + row * ahead.row_stride)  # a row at a time: a burst would stall
    for vector in range(ROW_VECTORS):
        x = load_entries(fractal, row, vector * LANES)
        track(running, x)
        high = round_to_fp16(x)
        words.high[vector], words.low[vector] = high, round_to_fp16((x - high) * splat(scale))


cdef inline Terms no_terms() noexcept nogil:
    return Terms(splat(0), splat(0), splat(0))


cdef inline Terms sum_by_term(Terms x, Terms y) noexcept nogil:
    return Terms(x.hh + y.hh, x.lh + y.lh, x.hl + y.hl)


cdef inline Terms dots_by_lane(
    const RowWords* a, const RowWords* b, int depth, int vector
) noexcept nogil:
    """One step of a dot product in each lane."""
    cdef Terms dots = no_terms()
    cdef int k
    for k in range(depth):
        add_terms(&dots, a[k].high[vector], a[k].low[vector], &b[k], vector)
    return dots


cdef inline void dots_of_rows(
    Terms* dots, const RowWords* a, int rows, const RowWords* b, int depth, int vector
) noexcept nogil:
    """One step of some rows of A, on one vector of B's columns."""
    cdef int row, k
    for row in range(rows):
        dots[row] = no_terms()
    for k in range(depth):
        for row in range(rows):
            add_words_of_row(&dots[row], &a[row], k, &b[k], vector)


cdef inline void add_words_of_row(
    Terms* dots, const RowWords* a, Py_ssize_t k, const RowWords* b, int vector
) noexcept nogil:
    add_terms(dots, splat((<float*>a.high)[k]), splat((<float*>a.low)[k]), b, vector)


cdef inline void add_terms(
    Terms* dots, vfloat a_high, vfloat a_low, const RowWords* b, int vector
) noexcept nogil:
    dots.hh = multiply_add(a_high, b.high[vector], dots.hh)
    dots.lh = multiply_add(a_low, b.high[vector], dots.lh)
    dots.hl = multiply_add(a_high, b.low[vector], dots.hl)


cdef inline Terms load_terms(const float* planes, Py_ssize_t size) noexcept nogil:
    return Terms(load(planes), load(planes + size), load(planes + 2 * size))


cdef inline void store_terms(float* planes, Py_ssize_t size, Terms terms) noexcept nogil:
    store(planes, terms.hh)
    store(planes + size, terms.lh)
    store(planes + 2 * size, terms.hl)
