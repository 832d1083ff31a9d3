# L1 to L0A and L0B: widen words to FP32, in the order that the microkernel reads them.
#
# Offers B_POWERS, widen, staged_a, start_of_row, stage_a, stage_b.
# Uses microkernel.pxi, split.pxi, tensor_core.pxi, vector.pxi.
#
# Staging is done just before first use, so that it overlaps the neighbouring tiles' arithmetic.
# L0A keeps a whole block, for every panel to reuse. L0B holds one panel of one word, and so never
# leaves the CPU's first-level cache.

cdef enum:
    B_POWERS = MAX_DEPTH * MAX_PANEL  # where a tensor core's powers start in L0B


cdef inline void widen(
    float* target, int target_stride, const uint16_t* source, int source_stride,
    int vectors, bint bfloat,
) noexcept nogil:
    cdef int vector
    if bfloat:
        for vector in range(vectors):
            store(target + vector * target_stride, load_word(source + vector * source_stride, True))
    else:
        for vector in range(vectors):
            store(target + vector * target_stride, load_fp16(source + vector * source_stride))


cdef inline float* staged_a(const Block* block, int word) noexcept nogil:
    """A word's plane in L0A. A tensor core's powers take the plane after it."""
    return block.l0a + word * (2 if block.engine.fraction_bits else 1) * block.a_plane_size


cdef inline size_t start_of_row(size_t row, size_t height, size_t depth) noexcept nogil:
    """In A, stored as strips of `height` rows that run along k, 16 words of each row at a time."""
    return (row - row % height) * depth + row % height * FRACTAL


cdef bint stage_a(const Block* block, int word, Py_ssize_t row) noexcept nogil:
    """Stage TILE_ROWS rows. Return False if a tensor core must look out for inf and NaN."""
    cdef const uint16_t* source = (
        block.a + word * block.a_plane_size + start_of_row(row, FRACTAL, block.depth)
    )
    cdef float* target = staged_a(block, word) + start_of_row(row, TILE_ROWS, block.depth)
    cdef Py_ssize_t step
    for step in range(block.depth // FRACTAL):
        widen(
            target + step * A_STEP, LANES, source + step * FRACTAL_SIZE, LANES,
            A_STEP // LANES, block.bfloat,
        )
    if not block.engine.fraction_bits:
        return True
    return stage_powers(
        target, target + block.a_plane_size, TILE_ROWS * block.depth, headroom(block.engine)
    )


cdef bint stage_b(const Block* block, int word, Py_ssize_t column, int vectors) noexcept nogil:
    """Stage one panel. Return False if a tensor core must look out for inf and NaN."""
    cdef float* l0b = block.l0b
    cdef const uint16_t* source
    cdef Py_ssize_t depth = block.depth, first, step, k
    cdef bint bfloat = block.bfloat
    cdef int vector
    for vector in range(vectors):
        first = column + vector * LANES
        source = block.b + word * block.b_plane_size
        source += (first - first % FRACTAL) * depth + first % FRACTAL
        for step in range(depth // FRACTAL):
            widen(
                l0b + step * B_STEP + vector * LANES, PANEL,
                source + step * FRACTAL_SIZE, FRACTAL, FRACTAL, bfloat,
            )
    if not block.engine.fraction_bits:
        return True
    for vector in range(vectors, TILE_VECTORS):
        for k in range(depth):
            store(l0b + k * PANEL + vector * LANES, splat(0))
    return stage_powers(l0b, l0b + B_POWERS, depth * PANEL, 1)
