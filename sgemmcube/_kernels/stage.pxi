# L1 to L0A and L0B: widen words to FP32, in the order that the microkernel reads them.
#
# Staging is done just before first use, so that it overlaps the neighbouring tiles' arithmetic.
# L0A keeps a whole block, for every panel to reuse. L0B holds one panel of one word, and so never
# leaves the CPU's first-level cache.

cdef inline void widen(float* target, const uint16_t* source, int count, bint bfloat) noexcept nogil:
    cdef int vector
    if bfloat:
        for vector in range(count // LANES):
            store(target + vector * LANES, load_word(source + vector * LANES, True))
    else:
        for vector in range(count // LANES):
            store(target + vector * LANES, load_word(source + vector * LANES, False))


cdef inline float* staged_a(const Block* block, int word, Py_ssize_t row) noexcept nogil:
    """Where a row of A starts in L0A. A tensor core's powers lie one plane further on."""
    cdef int planes = 2 if block.engine.fraction_bits else 1
    cdef Py_ssize_t within_tile = row % TILE_ROWS
    return (
        block.l0a + word * planes * block.a_plane_size
        + (row - within_tile) * block.depth + within_tile * FRACTAL
    )


cdef inline const uint16_t* packed_a(const Block* block, int word, Py_ssize_t row) noexcept nogil:
    cdef Py_ssize_t within_fractal = row % FRACTAL
    return (
        block.a + word * block.a_plane_size
        + (row - within_fractal) * block.depth + within_fractal * FRACTAL
    )


cdef bint stage_a(const Block* block, int word, Py_ssize_t row) noexcept nogil:
    """Stage TILE_ROWS rows. Return False if a tensor core must look out for inf and NaN."""
    cdef const uint16_t* source = packed_a(block, word, row)
    cdef const uint16_t* upcoming = packed_a(block, word, row + TILE_ROWS)
    cdef float* target = staged_a(block, word, row)
    cdef Py_ssize_t step, line
    for step in range(block.depth // FRACTAL):
        widen(target + step * A_STEP, source + step * FRACTAL_SIZE, A_STEP, block.bfloat)
        for line in range(TILE_ROWS // 2):
            prefetch_near(upcoming + step * FRACTAL_SIZE + line * 2 * FRACTAL)
    if not block.engine.fraction_bits:
        return True
    return stage_powers(
        target, target + block.a_plane_size, TILE_ROWS * block.depth, headroom(block.engine)
    )


cdef bint stage_b(const Block* block, int word, Py_ssize_t column, int vectors) noexcept nogil:
    """Stage one panel. Return False if a tensor core must look out for inf and NaN."""
    cdef float* l0b = block.l0b
    cdef const uint16_t* source
    cdef Py_ssize_t depth = block.depth, first, k
    cdef bint bfloat = block.bfloat
    cdef int vector
    for vector in range(vectors):
        first = column + vector * LANES
        source = (
            block.b + word * block.b_plane_size + (first - first % FRACTAL) * depth + first % FRACTAL
        )
        for k in range(depth):
            widen(l0b + k * PANEL + vector * LANES, source + k * FRACTAL, LANES, bfloat)
    if not block.engine.fraction_bits:
        return True
    for vector in range(vectors, TILE_VECTORS):
        for k in range(depth):
            store(l0b + k * PANEL + vector * LANES, splat(0))
    return stage_powers(l0b, l0b + MAX_DEPTH * MAX_PANEL, depth * PANEL, 1)
