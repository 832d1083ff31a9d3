# Which micro-tiles are safe for the fast paths.
#
# Offers least_power, accumulators_are_safe, are_safe_words.
# Uses floats.pxi, magnitude_range.pxi, microkernel.pxi.
#
# A tile is safe if its non-zero words lie in [2**-52, 2**52), and its non-zero accumulators in
# [2**-100, 2**120). Then every product is exact in FP32, every sum is a multiple of 2**-126, and
# nothing overflows, so a fast path can ignore subnormals, inf and NaN. All finite FP16 words are
# safe.

cdef inline vfloat least_power(int fraction_bits) noexcept nogil:
    """A floor for 2**E. Safe terms are multiples of 2**-126: no smaller unit truncates them."""
    return power_of_two(splat_bits(fraction_bits - 126))


cdef inline bint accumulators_are_safe(const Tile* tile) noexcept nogil:
    cdef RunningRanges running = empty_running_ranges()
    cdef int row, vector
    for vector in range(tile.vectors if tile.carried else 0):
        for row in range(TILE_ROWS):
            if row < tile.rows:
                track(&running, starting_value(tile, row, vector))
    return lies_within(running, 2.0**-100, 2.0**120)


cdef inline bint are_safe_words(RunningRanges running) noexcept nogil:
    return lies_within(running, 2.0**-52, 2.0**52)
