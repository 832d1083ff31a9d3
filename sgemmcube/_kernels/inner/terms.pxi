# The default scheme and engine in registers, for shapes whose words are used too seldom to pack.
#
# Offers TwoWords, Words, Terms, split_in_registers, split_line, no_terms, add_terms, three_dots,
#   sum_by_term, add_block.
# Uses fractal.pxi, span.pxi, split.pxi, vector.pxi.

cdef struct TwoWords:
    vfloat high, low


cdef struct Words:
    TwoWords at[FRACTAL][ROW_VECTORS]


cdef struct Terms:
    vfloat hh, lh, hl


cdef inline TwoWords split_in_registers(vfloat x, float scale, Seen* seen) noexcept nogil:
    cdef vfloat high = round_to_fp16(x)
    see(seen, x)
    return TwoWords(high, round_to_fp16((x - high) * splat(scale)))


cdef void split_line(
    Words* words, const Matrix* line, Py_ssize_t first, float scale, Span* span
) noexcept nogil:
    cdef Scratch scratch
    cdef Fractal fractal = read_fractal(line, 0, first, scratch.entries)
    cdef Seen seen = resume(span)
    cdef int k, vector
    for k in range(line.rows):
        for vector in range(ROW_VECTORS):
            words.at[k][vector] = split_in_registers(
                load_entries(fractal, k, vector * LANES), scale, &seen
            )
    suspend(seen, span)


cdef inline Terms no_terms() noexcept nogil:
    return Terms(splat(0), splat(0), splat(0))


cdef inline void add_terms(Terms* dots, TwoWords x, TwoWords y) noexcept nogil:
    dots.hh = multiply_add(x.high, y.high, dots.hh)
    dots.lh = multiply_add(x.low, y.high, dots.lh)
    dots.hl = multiply_add(x.high, y.low, dots.hl)


cdef inline Terms three_dots(const Words* a, const Words* b, int depth, int vector) noexcept nogil:
    cdef Terms dots = no_terms()
    cdef int k
    for k in range(depth):
        add_terms(&dots, a.at[k][vector], b.at[k][vector])
    return dots


cdef inline Terms sum_by_term(Terms x, Terms y) noexcept nogil:
    return Terms(x.hh + y.hh, x.lh + y.lh, x.hl + y.hl)


cdef inline vfloat add_block(vfloat c, Terms block, float scale, Mode mode) noexcept nogil:
    """A block's terms join one sum. If that is +0 and there is no other block, termwise agrees."""
    cdef vfloat weight = splat(1 / scale)
    if mode == REORDERED:
        return c + multiply_add(weight, block.lh + block.hl, block.hh)
    return multiply_add(weight, block.hl, multiply_add(weight, block.lh, c + block.hh))
