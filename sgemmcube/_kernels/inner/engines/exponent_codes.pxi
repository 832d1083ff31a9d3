# Finding the largest exponent of a tensor core's step with byte arithmetic, which handles four rows
# of a tile in each lane.
#
# Offers exponent_codes, join_codes_of_a, find_units.
# Uses floats.pxi, microkernel.pxi, safe_tile.pxi.
#
# A word's code is how far its exponent lies below the greatest exponent of a safe word, or 255 if
# the word is zero. Subtracting two codes from GREATEST_PRODUCT leaves the biased exponent of the
# words' product. If a word is zero it leaves 0, since the subtraction saturates.

cdef enum:
    GREATEST_WORD = 127 + 51
    GREATEST_PRODUCT = 127 + 2 * 51
    EVERY_BYTE = 0x01010101
    QUAD = 4  # rows


cdef inline vfloat exponent_codes(vfloat word, vfloat least_normal) noexcept nogil:
    """The code of a safe word, in each byte of its lane."""
    cdef vbits exponent = bits_of(maximum(magnitude(word), least_normal)) >> 23
    cdef vbits codes = (splat_bits(GREATEST_WORD) - exponent) * splat_bits(EVERY_BYTE)
    return from_bits(codes | ~less(splat(0), magnitude(word)))


cdef void join_codes_of_a(float* codes, Py_ssize_t count) noexcept nogil:
    """Subtract A's codes from GREATEST_PRODUCT, and pack those of a quad's rows into one lane."""
    cdef vbits joined, own
    cdef float* place
    cdef Py_ssize_t quad, vector, row
    for quad in range(count // (QUAD * FRACTAL)):
        for vector in range(ROW_VECTORS):
            joined = splat_bits(0)
            for row in reversed(range(QUAD)):
                place = codes + (quad * QUAD + row) * FRACTAL + vector * LANES
                # In the low byte alone: the other three saturate at 0.
                own = subtract_bytes(splat_bits(GREATEST_PRODUCT), bits_of(load(place)))
                joined = joined << 8 | own
                store(place, from_bits(joined))


cdef inline void find_units(
    vfloat* per_unit, const vfloat* acc, const float* a_codes, const float* b_codes,
    int fraction_bits, bint with_acc, int rows, int length,
) noexcept nogil:
    """Set `per_unit` to 2**(F - E) for one step, on one vector of columns."""
    cdef vbits greatest[TILE_ROWS]  # biased exponents, for each quad
    cdef vbits exponent_of_acc = splat_bits(0x7f800000 if with_acc else 0), codes
    cdef vfloat largest  # 2**E
    cdef int quads = (rows + QUAD - 1) // QUAD, quad, row, byte, k
    for quad in range(quads):
        greatest[quad] = (bits_of(least_power(fraction_bits)) >> 23) * splat_bits(EVERY_BYTE)
    for k in range(length):
        for quad in range(quads):
            codes = splat_codes(a_codes + column_of_a(k) + quad * QUAD * FRACTAL)
            codes = subtract_bytes(codes, bits_of(load(b_codes + k * PANEL)))
            greatest[quad] = greatest_bytes(greatest[quad], codes)
    for row in range(rows):
        codes, byte = greatest[row // QUAD], row % QUAD
        if byte == 3:
            codes >>= 1
        else:
            codes <<= 23 - 8 * byte
        largest = maximum(leading_power(from_bits(codes)), keep(exponent_of_acc, acc[row]))
        per_unit[row] = opaque(power_over(fraction_bits, largest))  # so `largest` is not kept


cdef inline vbits splat_codes(const float* place) noexcept nogil:
    cdef uint32_t bits
    memcpy(&bits, place, sizeof(bits))
    return splat_bits(bits)
