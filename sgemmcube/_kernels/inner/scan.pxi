# The range of magnitudes in each column, for the range policies.
#
# Offers scan, first_below.
# Uses fractal.pxi, vector.pxi.

cdef bint scan(const Matrix* columns, float enough, Extremes* extremes) noexcept nogil:
    cdef Scratch scratch
    cdef Fractal fractal
    cdef vfloat floor = splat(extremes.floor), size, limit, smallest, largest
    cdef vbits not_finite, nonzero, below_floor
    cdef uint32_t counts[FRACTAL]
    cdef Py_ssize_t step, vector, lane, row
    memset(counts, 0, sizeof(counts))
    for step in range(padded(columns.rows) // FRACTAL):
        if lies_by_rows(columns):  # the CPU does not see a strip's short rows coming
            for row in range(FRACTAL):
                prefetch(columns.data + ((step + 2) * FRACTAL + row) * columns.row_stride)
        fractal = read_fractal(columns, step * FRACTAL, 0, scratch.entries)
        for vector in range(ROW_VECTORS):
            lane = vector * LANES
            limit = load(&extremes.limit[lane])
            smallest = load(&extremes.smallest[lane])
            largest = load(&extremes.largest[lane])
            not_finite = bits_of(load(&extremes.not_finite[lane]))
            below_floor = bits_of(load(&counts[lane]))
            for row in range(min(FRACTAL, columns.rows - step * FRACTAL)):
                size = magnitude(load_entries(fractal, row, lane))
                not_finite |= ~is_finite(size)
                largest = maximum(largest, keep(less(size, limit), size))
                nonzero = less(splat(0), size)
                smallest = choose(nonzero & less(size, smallest), size, smallest)
                below_floor -= nonzero & less(size, floor)
            store(&counts[lane], from_bits(below_floor))
            store(&extremes.smallest[lane], smallest)
            store(&extremes.largest[lane], largest)
            store(&extremes.not_finite[lane], from_bits(not_finite))
        if all_reach(extremes, columns.columns, enough):
            return True
    for lane in range(FRACTAL):
        extremes.below_floor[lane] += counts[lane]
    return False


cdef inline bint all_reach(const Extremes* extremes, Py_ssize_t count, float enough) noexcept nogil:
    cdef Py_ssize_t column
    for column in range(count):
        if extremes.largest[column] < enough:
            return False
    return True


cdef Py_ssize_t first_below(const float* entries, Py_ssize_t count, float size) noexcept nogil:
    cdef Py_ssize_t index = 0
    cdef vbits below
    while index + LANES <= count:
        below = less(magnitude(load(entries + index)), splat(size))
        if any_lane(below):
            return index + first_lane(below)
        index += LANES
    while index < count and not -size < entries[index] < size:
        index += 1
    return index


cdef inline int first_lane(vbits mask) noexcept nogil:
    """Without a branch, which would go wrong every time."""
    cdef int lanes[LANES]
    cdef int first = LANES, lane
    store(lanes, from_bits(mask))
    for lane in range(LANES):
        first = min(first, lane | (LANES & ~lanes[lane]))
    return first
