# Which micro-tiles are safe for the fast paths.
#
# Offers NO_WORDS, least_power, accumulators_are_safe, least_exponent, are_safe_words.
# Uses floats.pxi, magnitude_range.pxi, microkernel.pxi.
#
# A tile is safe if its non-zero words lie in [2**-126, 2**52), the least exponents of A's and of
# B's add up to at least -104, and its non-zero accumulators lie in [2**-100, 2**120). Then every
# product is exact in FP32, every sum is a multiple of 2**-126, and nothing overflows, so a fast
# path can ignore subnormals, inf and NaN. All finite FP16 words are safe. A product of FP32
# words has 24 more bits: their least exponents must add up to at least -80, and only the paths that
# never round a product take them.

cdef enum:
    NO_WORDS = 128  # as a least exponent, if all words are zero
    NEVER_SAFE = -1000  # likewise, if some word is subnormal or too large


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


cdef inline int least_exponent(RunningRanges running) noexcept nogil:
    cdef int lanes[LANES]
    cdef int least = 0x7fffffff, lane
    if not lies_within(running, FLT_MIN, 2.0**52):
        return NEVER_SAFE
    store(lanes, from_bits(running.least))
    for lane in range(LANES):
        least = min(least, lanes[lane])
    cdef uint32_t bits = <uint32_t>least - <uint32_t>0x7fffffff
    return <int>(bits >> 23) - 127 if bits else NO_WORDS


cdef inline bint are_safe_words(
    int least_of_a, int least_of_b, const Engine* engine
) noexcept nogil:
    """Given each operand's `least_exponent`."""
    return least_of_a + least_of_b >= (-80 if engine.wide_products else -104)
