# Counting an operand's entries against the window, for the report on a whole program.
#
# Offers count_fractal, count_matrix.
# Uses floats.pxi, fractal.pxi, magnitude_range.pxi.

cdef void count_matrix(const Matrix* x, Counts* counts) noexcept nogil:
    """A pass of its own, for an operand that no product splits. It is quickest if row-major."""
    cdef Scratch scratch
    cdef Py_ssize_t step, strip
    for step in range(padded(x.rows) // FRACTAL):
        for strip in range(padded(x.columns) // FRACTAL):
            count_fractal(read_fractal(x, step * FRACTAL, strip * FRACTAL, scratch.entries), counts)


cdef void count_fractal(Fractal fractal, Counts* counts) noexcept nogil:
    if not try_to_count(fractal, counts, False):
        try_to_count(fractal, counts, True)


cdef inline bint try_to_count(Fractal fractal, Counts* counts, bint expects_large) noexcept nogil:
    """Fail, with nothing counted, if an entry reaches the ceiling and none was expected to."""
    cdef RunningRanges running = empty_running_ranges()
    cdef vbits nonzero = splat_bits(0), below = nonzero, above = nonzero, abs_x
    cdef vbits floor = zero_last(splat_bits(counts.floor)), most = splat_bits(counts.ceiling - 1)
    cdef Py_ssize_t row, vector
    for row in range(FRACTAL):
        for vector in range(ROW_VECTORS):
            abs_x = bits_of(magnitude(load_entries(fractal, row, vector * LANES)))
            if expects_large:
                abs_x &= less_integer(abs_x, bits_of(splat(INFINITY)))
                above -= less_integer(most, abs_x)
            track_magnitudes(&running, abs_x)
            nonzero += zero_last(abs_x) >> 31
            below -= less_integer(zero_last(abs_x), floor)
    if not expects_large and any_lane(less_integer(most, running.greatest)):
        return False

    store_ranges(joined_ranges(running, load_ranges(&counts.ranges)), &counts.ranges)
    # No count of one fractal needs more than ten bits, so one sum over the lanes serves all three.
    cdef uint32_t sums = sum_of_lanes(nonzero | below << 10 | above << 20)
    counts.nonzero += sums & 1023
    counts.below += sums >> 10 & 1023
    counts.above += sums >> 20
    return True


cdef inline uint32_t sum_of_lanes(vbits x) noexcept nogil:
    cdef uint32_t lanes[LANES]
    cdef uint32_t total = 0
    cdef int lane
    store(lanes, from_bits(x))
    for lane in range(LANES):
        total += lanes[lane]
    return total
