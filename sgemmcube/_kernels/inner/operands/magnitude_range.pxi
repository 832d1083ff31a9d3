# Tracking the least and the greatest magnitude of an operand while it is split. The range policy
# "check" then needs no pass of its own over the operand.
#
# Offers RunningRanges, empty_running_ranges, load_ranges, track, store_ranges, lies_within.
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


cdef inline void track(RunningRanges* running, vfloat x) noexcept nogil:
    cdef vbits abs_x = bits_of(magnitude(x))
    running.least = least_integer(running.least, abs_x + splat_bits(0x7fffffff))
    running.greatest = greatest_integer(running.greatest, abs_x)


cdef inline void store_ranges(RunningRanges running, LaneRanges* ranges) noexcept nogil:
    store(ranges.least, from_bits(running.least))
    store(ranges.greatest, from_bits(running.greatest))


cdef inline bint lies_within(RunningRanges running, float least, float limit) noexcept nogil:
    """Whether every non-zero magnitude is in [least, limit)."""
    cdef vbits low = bits_of(splat(least)) + splat_bits(0x7fffffff)
    cdef vbits high = bits_of(splat(limit)) - splat_bits(1)
    cdef vbits too_small = least_integer(running.least, low) ^ low
    cdef vbits too_large = greatest_integer(running.greatest, high) ^ high
    return not any_lane(too_small | too_large)
