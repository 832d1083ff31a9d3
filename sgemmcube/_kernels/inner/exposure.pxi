# The words of the product that tells where small entries do harm: each entry's magnitude, times a
# weight, and its exposure. They are BF16, and lifted clear of FP32's underflow.
#
# Offers expose_fractal.
# Uses fractal.pxi, round.pxi, split.pxi, vector.pxi.

cdef void expose_fractal(
    Fractal source, uint16_t* target, Py_ssize_t plane_size, Exposure exposure
) noexcept nogil:
    cdef vfloat size, exposed
    cdef uint16_t* place
    cdef Py_ssize_t row, vector
    for row in range(FRACTAL):
        for vector in range(ROW_VECTORS):
            size = magnitude(load_entries(source, row, vector * LANES))
            exposed = size * splat(exposure.reach)
            exposed = choose(less(exposed, splat(exposure.floor)), exposed, splat(exposure.floor))
            exposed = keep(less(splat(0), magnitude(size - round_to_fp16(size))), exposed)
            place = target + row * FRACTAL + vector * LANES
            store_lifted(place, size * splat(exposure.weight))
            store_lifted(place + plane_size, choose(less(size, exposed), exposed, size))


cdef inline void store_lifted(uint16_t* target, vfloat x) noexcept nogil:
    """The entries of C that inf or NaN touch have no accuracy to lose, and get NaN."""
    x = choose(is_finite(x), x * splat(<uint64_t>1 << EXPOSURE_LIFT), splat(NAN))
    store_words(target, drop_bits(bits_of(x), 16, TO_NEAREST) >> 16)
