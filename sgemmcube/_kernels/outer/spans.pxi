# The spans that the kernel noted, as numbers.
#
# Offers join_spans, read_span.
# Uses no other file.

cdef void join_spans(Span* whole, const Span* part) noexcept nogil:
    cdef int lane
    for lane in range(FRACTAL):
        whole.least[lane] = min(whole.least[lane], part.least[lane])
        whole.greatest[lane] = min(whole.greatest[lane], part.greatest[lane])


cdef tuple read_span(const Span* span):
    """The least magnitude but zero, or inf if there is none; and the greatest, or inf for NaN."""
    cdef int32_t least = span.least[0], greatest = span.greatest[0]
    cdef int lane
    for lane in range(FRACTAL):
        least, greatest = min(least, span.least[lane]), min(greatest, span.greatest[lane])
    cdef uint32_t bits = <uint32_t>least - <uint32_t>0x7fffffff
    return as_magnitude(bits) if bits else INFINITY, as_magnitude(~greatest)


cdef float as_magnitude(uint32_t bits) noexcept:
    cdef float size
    bits = min(bits, 0x7f800000)
    memcpy(&size, &bits, sizeof(size))
    return size
