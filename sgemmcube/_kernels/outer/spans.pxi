# The spans that the kernel noted, as numbers.
#
# Offers join_spans, lies_below, read_span.
# Uses no other file.

ctypedef (double, double) Extent  # a span as numbers
ctypedef (bint, Extent, Extent) Outcome


cdef void join_spans(Span* whole, const Span* part) noexcept nogil:
    cdef int lane
    for lane in range(FRACTAL):
        whole.least[lane] = min(whole.least[lane], part.least[lane])
        whole.greatest[lane] = max(whole.greatest[lane], part.greatest[lane])


cdef inline bint lies_below(const Span* span, float size) noexcept nogil:
    cdef int32_t bits
    cdef int lane, above = 0
    memcpy(&bits, &size, sizeof(bits))
    for lane in range(FRACTAL):
        above |= span.greatest[lane] >= bits
    return not above


cdef Extent read_span(const Span* span) noexcept:
    """The least magnitude but zero, or inf if there is none; and the greatest, or inf for NaN."""
    cdef int32_t least = span.least[0], greatest = span.greatest[0]
    cdef int lane
    for lane in range(FRACTAL):
        least, greatest = min(least, span.least[lane]), max(greatest, span.greatest[lane])
    cdef uint32_t bits = <uint32_t>least - <uint32_t>0x7fffffff
    return as_magnitude(bits) if bits else INFINITY, as_magnitude(greatest)


cdef double as_magnitude(uint32_t bits) noexcept:
    cdef float size
    if bits < 0x00800000:  # the caller's floating-point mode may flush a subnormal
        return bits * 2.0**-149
    bits = min(bits, 0x7f800000)
    memcpy(&size, &bits, sizeof(size))
    return size
