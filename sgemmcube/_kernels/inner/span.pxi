# The least and the greatest magnitude of an operand, noted as it is split. That spares the range
# policy "check" a pass of its own.
#
# Offers Seen, nothing_seen, resume, see, suspend, lies_within.
# Uses vector.pxi.

cdef struct Seen:
    # A Span in registers.
    vbits least, greatest


cdef inline Seen nothing_seen() noexcept nogil:
    cdef Seen seen
    seen.least, seen.greatest = splat_bits(0x7fffffff), splat_bits(0)
    return seen


cdef inline Seen resume(const Span* span) noexcept nogil:
    cdef Seen seen
    seen.least, seen.greatest = bits_of(load(span.least)), bits_of(load(span.greatest))
    return seen


cdef inline void see(Seen* seen, vfloat x) noexcept nogil:
    cdef vbits size = bits_of(magnitude(x))
    seen.least = least_integer(seen.least, size + splat_bits(0x7fffffff))
    seen.greatest = greatest_integer(seen.greatest, size)


cdef inline void suspend(Seen seen, Span* span) noexcept nogil:
    store(span.least, from_bits(seen.least))
    store(span.greatest, from_bits(seen.greatest))


cdef inline bint lies_within(Seen seen, float least, float limit) noexcept nogil:
    """Whether every magnitude but zero is in [least, limit)."""
    cdef vbits low = bits_of(splat(least)) + splat_bits(0x7fffffff)
    cdef vbits high = bits_of(splat(limit)) - splat_bits(1)
    cdef vbits too_small = least_integer(seen.least, low) ^ low
    cdef vbits too_large = greatest_integer(seen.greatest, high) ^ high
    return not any_lane(too_small | too_large)
