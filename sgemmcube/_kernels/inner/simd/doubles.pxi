# FP64 vectors: the operations of vector/doubles.h, and error-free sums.
#
# Offers all that it declares.
# Uses no other file.

cdef extern from * nogil:
    enum:
        DOUBLE_LANES

    ctypedef float vhalf
    ctypedef double vdouble
    ctypedef unsigned long long vlong

    vhalf load_half(const float* source)
    vdouble as_doubles(vhalf x)
    void store_doubles(double* target, vdouble x)
    void store_as_floats(float* target, vdouble x)

    vdouble splat_double(double x)
    vlong splat_long(uint64_t x)
    vlong long_bits_of(vdouble x)
    vdouble from_long_bits(vlong x)

    vdouble multiply_add_doubles(vdouble a, vdouble b, vdouble c)  # for exact products only
    vdouble magnitude_doubles(vdouble x)
    vdouble maximum_doubles(vdouble x, vdouble y)
    vdouble truncate_doubles(vdouble x)  # toward zero, to an integer; raises no inexact flag

    vlong less_doubles(vdouble x, vdouble y)
    vdouble keep_doubles(vlong mask, vdouble x)
    vdouble choose_doubles(vlong mask, vdouble x, vdouble y)
    vlong add_one_if(vlong x, vlong bits, uint64_t bit)  # in the lanes where `bits` has `bit` set
    bint any_double_lane(vlong x)


cdef inline vdouble load_as_doubles(const float* source) noexcept nogil:
    return as_doubles(load_half(source))


cdef inline vlong is_below(vdouble x, double size) noexcept nogil:
    return less_doubles(magnitude_doubles(x), splat_double(size))


cdef inline vlong is_nonzero(vdouble x) noexcept nogil:
    """A NaN counts as zero here."""
    return less_doubles(splat_double(0), magnitude_doubles(x))


cdef inline vdouble leading_powers(vdouble x) noexcept nogil:
    """2**floor(log2|x|), or 0 for 0."""
    return from_long_bits(long_bits_of(x) & splat_long(0x7ff) << 52)


cdef inline vdouble powers_over(int exponent, vdouble power) noexcept nogil:
    """2**exponent / power, for a power of two."""
    return from_long_bits((splat_long(2046 + exponent) << 52) - long_bits_of(power))


cdef struct Sum:
    vdouble nearest, error


cdef inline Sum two_sum(vdouble x, vdouble y) noexcept nogil:
    """Knuth's TwoSum: x + y = nearest + error, exactly."""
    cdef vdouble nearest = x + y, share_of_y = nearest - x
    return Sum(nearest, (x - (nearest - share_of_y)) + (y - share_of_y))


cdef inline vdouble to_odd(Sum total) noexcept nogil:
    """Round a sum to odd. A narrower format rounds the result as it would round the exact sum."""
    cdef vlong inexact = is_nonzero(total.error) & splat_long(1)
    cdef vlong overshot = (long_bits_of(total.nearest) ^ long_bits_of(total.error)) >> 63 & inexact
    return from_long_bits(long_bits_of(total.nearest) - overshot | inexact)


cdef vdouble odd_sum(vdouble* terms, int count) noexcept nogil:
    """The exact sum of finite terms, rounded to odd. The terms are overwritten.

    As in Shewchuk's expansions, the sum so far is a list of rising parts whose bits do not overlap.
    """
    cdef Sum total
    cdef int parts = 0, kept, term, part
    for term in range(count):
        total.nearest, kept = terms[term], 0
        for part in range(parts):
            total = two_sum(total.nearest, terms[part])
            terms[kept] = total.error
            kept += any_double_lane(is_nonzero(total.error))
        terms[kept], parts = total.nearest, kept + 1

    # From the top down, the first addition that is inexact settles the rounding.
    cdef Sum further
    total = Sum(terms[parts - 1], splat_double(0))
    for part in reversed(range(parts - 1)):
        further = two_sum(total.nearest, keep_doubles(~is_nonzero(total.error), terms[part]))
        total = Sum(further.nearest, total.error + further.error)
    return to_odd(total)
