# Rounding FP32 numbers to any word format.
#
# Offers FP32_PRECISION, round_entries, widen_entries, round_to_format, drop_bits, with_sign_of.
# Uses floats.pxi.

cdef enum:
    FP32_PRECISION = 24


cdef int round_entries(
    float* target, const float* source, Py_ssize_t count, const Rounding* given
) noexcept nogil:
    cdef Rounding rounding = given[0]
    cdef vbits changed = splat_bits(0), not_finite = splat_bits(0)
    cdef vfloat x, word
    cdef Py_ssize_t vector
    for vector in range(count // LANES):
        x = load(source + vector * LANES)
        word = round_to_format(x, rounding)
        changed |= bits_of(x) ^ bits_of(word)
        not_finite |= ~is_finite(word)
        store(target + vector * LANES, word)
    return CHANGED * any_lane(changed) | NOT_FINITE * any_lane(not_finite)


cdef void widen_entries(float* target, const uint16_t* source, Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t vector
    for vector in range(count // LANES):
        store(target + vector * LANES, load_fp16(source + vector * LANES))


cdef inline vfloat round_to_format(vfloat x, Rounding rounding) noexcept nogil:
    """Round to a format narrower than FP32.

    A number that overflows becomes inf, in any direction. A NaN becomes a quiet NaN.
    """
    cdef vfloat abs_x = magnitude(x)
    cdef vfloat word = from_bits(
        drop_bits(bits_of(abs_x), FP32_PRECISION - rounding.precision, rounding.direction)
    )
    if rounding.least_normal > FLT_MIN:  # or else the format's subnormals are among FP32's
        word = choose(less(abs_x, splat(rounding.least_normal)), subnormal(abs_x, rounding), word)
    elif rounding.flush:
        word = keep(at_least(abs_x, splat(FLT_MIN)), word)
    word = choose(less(abs_x, splat(rounding.limit)), word, abs_x + splat(INFINITY))
    return with_sign_of(x, word)


cdef inline vfloat subnormal(vfloat abs_x, Rounding rounding) noexcept nogil:
    """Round to a subnormal, counting in quarters of the least one, with a sticky last bit."""
    cdef float quarter = rounding.least_normal / (2 << rounding.precision)
    cdef vfloat exact = keep(less(abs_x, splat(rounding.least_normal)), abs_x) * splat(1 / quarter)
    cdef vbits quarters = truncate_to_integer(exact)
    quarters |= less(from_integer(quarters), exact) & splat_bits(1)
    return from_integer(drop_bits(quarters, 2, rounding.direction)) * splat(quarter)


cdef inline vbits drop_bits(vbits x, int count, Direction direction) noexcept nogil:
    """Round integers to multiples of 2**count."""
    cdef uint32_t half = 1 << (count - 1)
    if direction == TO_NEAREST:
        x += splat_bits(half - 1) + (x >> count & splat_bits(1))
    elif direction == TIES_AWAY:
        x += splat_bits(half)
    return x & splat_bits(-2 * half)


cdef inline vfloat with_sign_of(vfloat x, vfloat y) noexcept nogil:
    return from_bits(bits_of(y) | (bits_of(x) ^ bits_of(magnitude(x))))
