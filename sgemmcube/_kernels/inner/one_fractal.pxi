# A product that fits one fractal, under the default scheme and engine. It is one step of one block,
# so it needs no packing and no planes of sums.
#
# Offers multiply_fractal.
# Uses planes.pxi, terms.pxi, vector.pxi.

cdef enum:
    ROWS_AT_ONCE = 4


cdef bint multiply_fractal(
    const Matrix* a, const Matrix* b, const Matrix* c, float scale, Mode mode, Span* spans
) noexcept nogil:
    cdef Words rows, of_b
    cdef Terms dots[ROWS_AT_ONCE]
    cdef TwoWords x
    cdef vfloat entries
    cdef vbits not_finite = splat_bits(0)
    cdef Py_ssize_t vector, turn, row, k
    split_line(&rows, a, 0, scale, spans)
    split_line(&of_b, b, 0, scale, spans + 1)
    for row in range(a.rows, (a.rows + ROWS_AT_ONCE - 1) // ROWS_AT_ONCE * ROWS_AT_ONCE):
        memset(&rows.at[row][0], 0, sizeof(rows.at[0]))
    for vector in range((c.columns + LANES - 1) // LANES):
        for turn in range((c.rows + ROWS_AT_ONCE - 1) // ROWS_AT_ONCE):
            for row in range(ROWS_AT_ONCE):
                dots[row] = no_terms()
            for k in range(b.rows):
                for row in range(ROWS_AT_ONCE):
                    x = spread_words(&rows, turn * ROWS_AT_ONCE + row, k)
                    add_terms(&dots[row], x, of_b.at[k][vector])
            for row in range(ROWS_AT_ONCE):
                entries = add_block(splat(0), dots[row], scale, mode)
                if turn * ROWS_AT_ONCE + row < c.rows:
                    not_finite |= ~is_finite(entries)
                    store_entries(c, turn * ROWS_AT_ONCE + row, vector, entries)
    return not any_lane(not_finite)


cdef inline TwoWords spread_words(const Words* words, size_t row, size_t k) noexcept nogil:
    """One entry's words, in every lane."""
    cdef const TwoWords* lanes = &words.at[row][k // LANES]
    return TwoWords(
        splat((<const float*>&lanes.high)[k % LANES]), splat((<const float*>&lanes.low)[k % LANES])
    )
