# The words of the product that computes the extra error bound of every entry of C, for the range
# policy "check"; _arithmetic/underflow.py defines the terms. An entry's first word is its magnitude
# times a weight, and its second is its effective magnitude. Both are BF16, and are multiplied by
# 2**MAGNITUDE_WORD_SHIFT so that their products do not underflow FP32.
#
# Offers store_magnitude_words.
# Uses floats.pxi, fractal.pxi, round.pxi, split.pxi.

cdef void store_magnitude_words(
    Fractal source, uint16_t* target, Py_ssize_t plane_size, MagnitudeWords words
) noexcept nogil:
    cdef vfloat abs_x, effective
    cdef uint16_t* place
    cdef Py_ssize_t row, vector
    for row in range(FRACTAL):
        for vector in range(ROW_VECTORS):
            abs_x = magnitude(load_entries(source, row, vector * LANES))
            effective = abs_x * splat(words.max_ratio)
            effective = choose(less(effective, splat(words.floor)), effective, splat(words.floor))
            effective = keep(less(splat(0), magnitude(abs_x - round_to_fp16(abs_x))), effective)
            place = target + row * FRACTAL + vector * LANES
            store_shifted(place, abs_x * splat(words.weight))
            store_shifted(place + plane_size, choose(less(abs_x, effective), effective, abs_x))


cdef inline void store_shifted(uint16_t* target, vfloat x) noexcept nogil:
    """Inf and NaN become NaN: the entries of C that they touch have no accuracy to lose."""
    x = choose(is_finite(x), x * splat(<uint64_t>1 << MAGNITUDE_WORD_SHIFT), splat(NAN))
    store_words(target, drop_bits(bits_of(x), 16, TO_NEAREST) >> 16)
