# A stack of tiny products, under the default scheme and engine.
#
# Offers Words, Terms, multiply_tiny, split_line, sum_of_terms, three_dots, add_terms.
# Uses fractal.pxi, span.pxi, split.pxi, vector.pxi.
#
# One of them would fill a corner of a fractal, so here the lanes run across the stack instead:
# each Matrix is one row of A, column of B or row of C, with a column for each product. As k is at
# most 16, there is one step, one block and one group.

cdef struct Words:
    TwoWords at[FRACTAL][ROW_VECTORS]


cdef struct Terms:
    vfloat hh, lh, hl


cdef bint multiply_tiny(const TinyStack* stack) noexcept nogil:
    cdef Words row
    cdef Words columns[MAX_TINY_SIDE]
    cdef float entries[FRACTAL]
    cdef Matrix c
    cdef vfloat entry
    cdef vbits not_finite = splat_bits(0)
    cdef Py_ssize_t first = stack.first, lane
    cdef int i, j, vector
    while first < stack.end:
        for j in range(stack.n):
            split_line(&columns[j], &stack.b[j], first, stack.scale, stack.spans + 1)
        for i in range(stack.m):
            split_line(&row, &stack.a[i], first, stack.scale, stack.spans)
            for j in range(stack.n):
                for vector in range(ROW_VECTORS):
                    entry = tiny_entry(stack, &row, &columns[j], vector)
                    not_finite |= ~is_finite(entry)
                    store(entries + vector * LANES, entry)
                c = submatrix(&stack.c[i], j, first, 1, FRACTAL)
                for lane in range(c.columns):
                    memcpy(c.data + lane * c.column_stride, &entries[lane], sizeof(float))
        first += FRACTAL
    return not any_lane(not_finite)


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


cdef inline vfloat tiny_entry(
    const TinyStack* stack, const Words* a, const Words* b, int vector
) noexcept nogil:
    return sum_of_terms(three_dots(a, b, stack.a[0].rows, vector), stack.scale, stack.reordered)


cdef inline vfloat sum_of_terms(Terms dots, float scale, bint reordered) noexcept nogil:
    """What the modes make of a single block."""
    cdef vfloat weight = splat(1 / scale)
    if reordered:
        return (dots.lh + dots.hl) * weight + dots.hh
    return (dots.hh + dots.lh * weight) + dots.hl * weight


cdef inline Terms three_dots(const Words* a, const Words* b, int depth, int vector) noexcept nogil:
    cdef Terms dots = Terms(splat(0), splat(0), splat(0))
    cdef int k
    for k in range(depth):
        add_terms(&dots, a.at[k][vector], b.at[k][vector])
    return dots


cdef inline void add_terms(Terms* dots, TwoWords x, TwoWords y) noexcept nogil:
    dots.hh = multiply_add(x.high, y.high, dots.hh)
    dots.lh = multiply_add(x.low, y.high, dots.lh)
    dots.hl = multiply_add(x.high, y.low, dots.hl)
