# Tracking the least and the greatest magnitude of an operand while it is split. The range policy
# "check" then needs no pass of its own over the operand.
#
# Offers RunningRanges, empty_running_ranges, load_ranges, zero_last, track, track_magnitudes,
#   joined_ranges, store_ranges, lies_within.
# Uses floats.pxi.

cdef struct RunningRanges:
    # The contents of a LaneRanges, held in registers during a loop.
    vbits least, greatest


cdef inline RunningRanges empty_running_ranges() noexcept nogil:
    cdef RunningRanges running
    running.least, running.greatest = splat_bits(0x7fffffff), splat_bits(0)
    return running


cdef inline RunningRanges load_ranges(const LaneRanges* ranges) noexcept nogil:
    cdef RunningRanges running
    running.least, running.greatest = bits_of(load(ranges.least)), bits_of(load(ranges.greatest))
    return running


cdef inline vbits zero_last(vbits abs_x) noexcept nogil:
    """Integers that sort as the magnitudes do, except that zero alone is positive."""
    return abs_x + splat_bits(0x7fffffff)


cdef inline void track(RunningRanges* running, vfloat x) noexcept nogil:
    track_magnitudes(running, bits_of(magnitude(x)))


cdef inline void track_magnitudes(RunningRanges* running, vbits abs_x) noexcept nogil:
    running.least = least_integer(running.least, zero_last(abs_x))
    running.greatest = greatest_integer(running.greatest, abs_x)


cdef inline RunningRanges joined_ranges(RunningRanges x, RunningRanges y) noexcept nogil:
    x.least, x.greatest = least_integer(x.least, y.least), greatest_integer(x.greatest, y.greatest)
    return x


cdef inline void store_ranges(RunningRanges running, LaneRanges* ranges) noexcept nogil:
    store(ranges.least, from_bits(running.least))
    store(ranges.greatest, from_bits(running.greatest))


cdef inline bint lies_within(RunningRanges running, float least, float limit) noexcept nogil:
    """Whether every non-zero magnitude is in [least, limit)."""
    cdef vbits low = zero_last(bits_of(splat(least)))
    cdef vbits high = bits_of(splat(limit)) - splat_bits(1)
    cdef vbits too_small = least_integer(running.least, low) ^ low
    cdef vbits too_large = greatest_integer(running.greatest, high) ^ high
    return not any_lane(too_small | too_large)
