# Prefetching the segments of memory that the driver has listed in a Lookahead.
#
# Offers prefetch_segment, prefetch_segments.
# Uses floats.pxi.

cdef inline void prefetch_segment(Lookahead* lookahead) noexcept nogil:
    cdef int cache_line
    if lookahead.next != lookahead.end:
        for cache_line in range(SEGMENT_BYTES // CACHE_LINE):
            prefetch(lookahead.next[0] + cache_line * CACHE_LINE)
        lookahead.next += 1


cdef inline void prefetch_segments(Lookahead* lookahead, Py_ssize_t segments) noexcept nogil:
    cdef Py_ssize_t _segment
    for _segment in range(min(segments, lookahead.end - lookahead.next)):
        prefetch_segment(lookahead)
