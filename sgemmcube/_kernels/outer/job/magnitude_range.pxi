# Reducing the magnitudes that the kernel tracked, lane by lane, to an operand's magnitude range.
#
# Offers join_ranges, lies_below, read_range.
# Uses no other file.

cdef void join_ranges(LaneRanges* whole, const LaneRanges* part) noexcept nogil:
    cdef int lane
    for lane in range(FRACTAL):
        whole.least[lane] = min(whole.least[lane], part.least[lane])
        whole.greatest[lane] = max(whole.greatest[lane], part.greatest[lane])


cdef inline bint lies_below(const LaneRanges* ranges, float ceiling) noexcept nogil:
    cdef int32_t bits
    cdef int lane, above = 0
    memcpy(&bits, &ceiling, sizeof(bits))
    for lane in range(FRACTAL):
        above |= ranges.greatest[lane] >= bits
    return not above


cdef MagnitudeRange read_range(const LaneRanges* ranges) noexcept:
    """The least non-zero magnitude, or inf if there is none; and the greatest, or inf for NaN."""
    cdef int32_t least = ranges.least[0], greatest = ranges.greatest[0]
    cdef int lane
    for lane in range(FRACTAL):
        least, greatest = min(least, ranges.least[lane]), max(greatest, ranges.greatest[lane])
    cdef uint32_t bits = <uint32_t>least - <uint32_t>0x7fffffff
    return as_magnitude(bits) if bits else INFINITY, as_magnitude(greatest)


cdef double as_magnitude(uint32_t bits) noexcept:
    cdef float x
    if bits < 0x00800000:  # the caller's floating-point mode may flush a subnormal
        return bits * 2.0**-149
    bits = min(bits, 0x7f800000)
    memcpy(&x, &bits, sizeof(x))
    return x
