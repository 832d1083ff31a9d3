# The least and the greatest magnitude of an operand, noted as it is split. That spares the range
# policy "check" a pass of its own.
#
# Offers Seen, resume, see, suspend.
# Uses vector.pxi.

cdef struct Seen:
    # A Span in registers.
    vbits least, greatest


cdef inline Seen resume(const Span* span) noexcept nogil:
    cdef Seen seen
    seen.least, seen.greatest = bits_of(load(span.least)), bits_of(load(span.greatest))
    return seen


cdef inline void see(Seen* seen, vfloat x) noexcept nogil:
    cdef vbits complement = ~bits_of(magnitude(x))
    seen.least = least_integer(seen.least, splat_bits(0x7ffffffe) - complement)
    seen.greatest = least_integer(seen.greatest, complement)


cdef inline void suspend(Seen seen, Span* span) noexcept nogil:
    store(span.least, from_bits(seen.least))
    store(span.greatest, from_bits(seen.greatest))
