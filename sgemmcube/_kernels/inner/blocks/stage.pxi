# L1 to L0A and L0B: widen words to FP32, in the order that the microkernel reads them.
#
# Offers staged_a, start_of_row, stage_a, stage_b.
# Uses exponent_codes.pxi, floats.pxi, microkernel.pxi, paths.pxi, safe_tile.pxi, split.pxi.
#
# Staging is done just before first use, so that it overlaps the neighbouring tiles' arithmetic.
# L0A keeps a whole block, for every panel to reuse. L0B holds one panel of one word, and so never
# leaves the CPU's first-level cache.

cdef inline void widen(
    float* target, int target_stride, const uint16_t* source, int source_stride,
    int vectors, Py_ssize_t plane_size, Storage storage,
) noexcept nogil:
    cdef int vector
    if storage == AS_FP16:
        for vector in range(vectors):
            store(target + vector * target_stride, load_fp16(source + vector * source_stride))
    else:
        for vector in range(vectors):
            store(
                target + vector * target_stride,
                load_word(source + vector * source_stride, plane_size, storage),
            )


cdef inline float* staged_a(const Block* block, int word) noexcept nogil:
    """A word's plane in L0A. Its powers, if any, take the plane after it."""
    return block.l0a + word * (2 if block.engine.fraction_bits else 1) * block.a_plane_size


cdef inline size_t start_of_row(size_t row, size_t depth) noexcept nogil:
    """In L0A, whose tiles run along k, 16 words of each row at a time."""
    return (row - row % TILE_ROWS) * depth + row % TILE_ROWS * FRACTAL


cdef int stage_a(const Block* block, int word, Py_ssize_t row) noexcept nogil:
    """Stage a strip of 16 rows. Return its `least_exponent`, if the engine needs safe words."""
    cdef Py_ssize_t depth = block.depth, plane_size = block.a_plane_size, tile, step
    cdef Storage storage = block.storage
    cdef const uint16_t* source = block.a + word * planes_per_word(storage) * plane_size
    source += row * depth
    cdef float* target = staged_a(block, word) + row * depth
    for tile in range(FRACTAL // TILE_ROWS):
        for step in range(depth // FRACTAL):
            widen(
                target + tile * TILE_ROWS * depth + step * A_STEP, LANES,
                source + step * FRACTAL_SIZE + tile * A_STEP, LANES,
                A_STEP // LANES, plane_size, storage,
            )
    if runs_on_any_tile(&block.engine):
        return NO_WORDS
    cdef int least = prepare_words(target, FRACTAL * depth, plane_size, &block.engine)
    if block.engine.path == IN_INTEGERS:
        join_codes_of_a(target + plane_size, FRACTAL * depth)
    return least


cdef int stage_b(const Block* block, int word, Py_ssize_t column, int vectors) noexcept nogil:
    """Stage one panel. Return its `least_exponent`, if the engine needs safe words."""
    cdef float* l0b = block.l0b
    cdef const uint16_t* source
    cdef Py_ssize_t depth = block.depth, first, step, k
    cdef Storage storage = block.storage
    cdef int vector
    for vector in range(vectors):
        first = column + vector * LANES
        source = block.b + word * planes_per_word(storage) * block.b_plane_size
        source += (first - first % FRACTAL) * depth + first % FRACTAL
        for step in range(depth // FRACTAL):
            widen(
                l0b + step * B_STEP + vector * LANES, PANEL,
                source + step * FRACTAL_SIZE, FRACTAL, FRACTAL, block.b_plane_size, storage,
            )
    if runs_on_any_tile(&block.engine):
        return NO_WORDS
    for vector in range(vectors, TILE_VECTORS):
        for k in range(depth):
            store(l0b + k * PANEL + vector * LANES, splat(0))
    return prepare_words(l0b, depth * PANEL, B_POWERS, &block.engine)
