# Scans for the range policies: the magnitudes in each column, and the first small entry.
#
# Offers scan, first_below.
# Uses floats.pxi, fractal.pxi.

cdef bint scan(const Matrix* columns, float enough, ColumnStatistics* statistics) noexcept nogil:
    cdef Scratch scratch
    cdef Fractal fractal
    cdef vfloat floor = splat(statistics.floor), abs_x, limit, smallest, largest
    cdef vfloat deficits, magnitudes, squares
    cdef vbits not_finite, nonzero, is_below, below_floor
    cdef uint32_t counts[FRACTAL]
    cdef float sums[3][FRACTAL]
    cdef Py_ssize_t step, vector, lane, row
    memset(counts, 0, sizeof(counts))
    memset(sums, 0, sizeof(sums))
    for step in range(padded(columns.rows) // FRACTAL):
        if is_row_major(columns):  # a strip's rows are too short for the hardware prefetcher
            for row in range(FRACTAL):
                prefetch(columns.data + ((step + 2) * FRACTAL + row) * columns.row_stride)
        fractal = read_fractal(columns, step * FRACTAL, 0, scratch.entries)
        for vector in range(ROW_VECTORS):
            lane = vector * LANES
            limit = load(&statistics.limit[lane])
            smallest = load(&statistics.smallest[lane])
            largest = load(&statistics.largest[lane])
            not_finite = bits_of(load(&statistics.not_finite[lane]))
            below_floor = bits_of(load(&counts[lane]))
            deficits = load(&sums[0][lane])
            magnitudes = load(&sums[1][lane])
            squares = load(&sums[2][lane])
            for row in range(min(FRACTAL, columns.rows - step * FRACTAL)):
                abs_x = magnitude(load_entries(fractal, row, lane))
                not_finite |= ~is_finite(abs_x)
                largest = maximum(largest, keep(less(abs_x, limit), abs_x))
                nonzero = less(splat(0), abs_x)
                smallest = choose(nonzero & less(abs_x, smallest), abs_x, smallest)
                is_below = nonzero & less(abs_x, floor)
                below_floor -= is_below
                deficits += keep(is_below, floor - abs_x)
                magnitudes += abs_x
                squares += abs_x * abs_x
            store(&sums[0][lane], deficits)
            store(&sums[1][lane], magnitudes)
            store(&sums[2][lane], squares)
            store(&counts[lane], from_bits(below_floor))
            store(&statistics.smallest[lane], smallest)
            store(&statistics.largest[lane], largest)
            store(&statistics.not_finite[lane], from_bits(not_finite))
        if all_reach(statistics, columns.columns, enough):
            return True
    for lane in range(FRACTAL):
        statistics.below_floor[lane] += counts[lane]
        statistics.deficits[lane] += sums[0][lane]
        statistics.magnitudes[lane] += sums[1][lane]
        statistics.squares[lane] += sums[2][lane]
    return False


cdef inline bint all_reach(
    const ColumnStatistics* statistics, Py_ssize_t count, float enough
) noexcept nogil:
    cdef Py_ssize_t column
    for column in range(count):
        if statistics.largest[column] < enough:
            return False
    return True


cdef Py_ssize_t first_below(const float* entries, Py_ssize_t count, float threshold) noexcept nogil:
    cdef Py_ssize_t index = 0
    cdef vbits below
    while index + LANES <= count:
        below = less(magnitude(load(entries + index)), splat(threshold))
        if any_lane(below):
            return index + first_lane(below)
        index += LANES
    while index < count and not -threshold < entries[index] < threshold:
        index += 1
    return index


cdef inline int first_lane(vbits mask) noexcept nogil:
    """The first lane that is set. A loop with a branch would be mispredicted every time."""
    cdef int lanes[LANES]
    cdef int first = LANES, lane
    store(lanes, from_bits(mask))
    for lane in range(LANES):
        first = min(first, lane | (LANES & ~lanes[lane]))
    return first
