# The split, the paper's `recover_eqn`:  high = fl16(x),  low = fl16((x - high) * s).
#
# Offers split_fractal, round_to_fp16, load_word.
# Uses floats.pxi, fractal.pxi, magnitude_range.pxi, round.pxi.

cdef inline void split_fractal(
    Fractal source, uint16_t* target, Py_ssize_t plane_size, Splitting splitting, LaneRanges* ranges
) noexcept nogil:
    cdef RunningRanges running = load_ranges(ranges)
    cdef vfloat rest
    cdef uint16_t* place
    cdef Py_ssize_t word_size = planes_per_word(splitting.storage) * plane_size, row, vector, word
    for row in range(FRACTAL):
        for vector in range(ROW_VECTORS):
            rest = load_entries(source, row, vector * LANES)
            track(&running, rest)
            for word in range(splitting.words):
                place = target + word * word_size + row * FRACTAL + vector * LANES
                store_word(place, plane_size, rest, splitting)
                rest -= load_word(place, plane_size, splitting.storage)
                rest *= splat(splitting.scale)
    store_ranges(running, ranges)


cdef inline vfloat round_to_fp16(vfloat x) noexcept nogil:
    cdef uint16_t words[LANES]
    store_fp16(words, x)
    return load_fp16(words)


cdef inline void store_word(
    uint16_t* target, Py_ssize_t plane_size, vfloat x, Splitting splitting
) noexcept nogil:
    if splitting.signs_only:
        x = choose(is_finite(x) & less(splat(0), magnitude(x)), with_sign_of(x, splat(1)), x)
    if splitting.saturate:
        x = saturate(x)
    cdef bint store_rounds = (
        splitting.storage == AS_FP16 and splitting.rounding.direction == TO_NEAREST
    )
    if not store_rounds and splitting.rounding.precision < FP32_PRECISION:
        x = round_to_format(x, splitting.rounding)
    if splitting.storage == AS_FP16:
        store_fp16(target, x)
    else:
        store_words(target, bits_of(x) >> 16)
    if splitting.storage == AS_TWO_HALVES:
        store_words(target + plane_size, bits_of(x))


cdef inline vfloat load_word(
    const uint16_t* source, Py_ssize_t plane_size, Storage storage
) noexcept nogil:
    if storage == AS_FP16:
        return load_fp16(source)
    if storage == AS_TWO_HALVES:
        return from_bits(load_words(source) << 16 | load_words(source + plane_size))
    return from_bits(load_words(source) << 16)


cdef inline vfloat saturate(vfloat x) noexcept nogil:
    """As the 910A converts: overflow and inf become the largest word, and NaN becomes 0."""
    cdef vfloat largest = splat(65504)
    return keep(is_number(x), choose(less(magnitude(x), largest), x, with_sign_of(x, largest)))
