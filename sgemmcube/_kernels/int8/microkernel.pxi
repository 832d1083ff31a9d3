# The microkernel: one tile of the exact product of two planes of INT8 words.
#
# Offers A_BIAS, DEEPEST_SLICE, HAS_DOT_PRODUCTS, TILE_COLUMNS, TILE_SIZE, TILE_VECTORS,
#   bias_of_columns, cpu_has_vnni, multiply_tile.
# Uses floats.pxi, pack.pxi.
#
# Contract. A tile has TILE_ROWS rows and TILE_COLUMNS columns. A lane holds a step of four words.
#   a     a panel of TILE_ROWS lines, unsigned:     a[(step * TILE_ROWS + row) * 4 + k] - A_BIAS
#   b     a panel of TILE_COLUMNS lines, signed:    b[(step * TILE_COLUMNS + column) * 4 + k]
#   tile  is overwritten, and never read:           tile[row * TILE_COLUMNS + column]
# The panels are padded with zeros, so there are no edges. VNNI multiplies unsigned by
# signed bytes, so A's words are stored with A_BIAS added. What that adds to a column's sums is the
# same in every row: `bias_of_columns` finds it, and `multiply_tile` takes it off.
# Words lie in [-128, 127], and a call takes at most DEEPEST_SLICE of k, so no sum overflows.
# `vnni` chooses the instructions, and changes no result. It must be a constant.

cdef extern from "int8/dot_product.h" nogil:
    enum:
        HAS_DOT_PRODUCTS

    bint cpu_has_vnni()
    vbits add_dot_products(vbits sums, vbits unsigned_bytes, vbits signed_bytes, bint vnni)


cdef enum:
    TILE_VECTORS = 2
    TILE_COLUMNS = TILE_VECTORS * LANES
    TILE_SIZE = TILE_ROWS * TILE_COLUMNS
    A_BIAS = 128
    DEEPEST_SLICE = 2048  # INT32 would allow more, but the second-level cache would not


cdef inline vbits words_of_b(const uint8_t* b, Py_ssize_t step, int vector) noexcept nogil:
    return bits_of(load(b + (step * TILE_VECTORS + vector) * LANES * STEP))


cdef inline void bias_of_columns(
    const uint8_t* b, Py_ssize_t steps, vbits* bias, bint vnni
) noexcept nogil:
    cdef vbits sums[TILE_VECTORS]
    cdef vbits zeros_of_a = splat_bits(A_BIAS * <uint32_t>0x01010101)
    cdef Py_ssize_t step
    cdef int vector
    for vector in range(TILE_VECTORS):
        sums[vector] = splat_bits(0)
    for step in range(steps):
        for vector in range(TILE_VECTORS):
            sums[vector] = add_dot_products(
                sums[vector], zeros_of_a, words_of_b(b, step, vector), vnni
            )
    for vector in range(TILE_VECTORS):
        bias[vector] = sums[vector]


cdef inline void multiply_tile(
    const uint8_t* a, const uint8_t* b, Py_ssize_t steps, const vbits* bias, int32_t* tile,
    bint vnni,
) noexcept nogil:
    cdef vbits sums[TILE_ROWS][TILE_VECTORS]
    cdef uint32_t words_of_a
    cdef Py_ssize_t step
    cdef int row, vector
    for row in range(TILE_ROWS):
        for vector in range(TILE_VECTORS):
            sums[row][vector] = -bias[vector]
    for step in range(steps):
        for row in range(TILE_ROWS):
            memcpy(&words_of_a, a + (step * TILE_ROWS + row) * STEP, STEP)
            for vector in range(TILE_VECTORS):
                sums[row][vector] = add_dot_products(
                    sums[row][vector], splat_bits(words_of_a), words_of_b(b, step, vector), vnni
                )
    for row in range(TILE_ROWS):
        for vector in range(TILE_VECTORS):
            store(tile + row * TILE_COLUMNS + vector * LANES, from_bits(sums[row][vector]))
