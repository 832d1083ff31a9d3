# The microkernel: fractal steps on one micro-tile of C.
#
# Contract. A tile has TILE_ROWS rows, or one; and 1 to TILE_VECTORS vectors of columns.
#   a    step by step, TILE_ROWS rows of 16 words:  a[(step * TILE_ROWS + row) * 16 + k]
#   b    k by k, rows of PANEL words:               b[(step * 16 + k) * PANEL + column]
#   l0c  the accumulators:                          l0c[row * PANEL + column]
# Words are widened to FP32 and padded with zeros, so there are no edges. `l0c` is read only if
# `carried`; otherwise the accumulators start from zero. That zero may come out as -0, which the
# sum that takes it, starting from +0, absorbs.

cdef enum:
    TILE_VECTORS = 3
    PANEL = TILE_VECTORS * LANES
    A_STEP = TILE_ROWS * FRACTAL
    B_STEP = FRACTAL * PANEL


cdef struct Tile:
    const float* a
    const float* b
    float* l0c
    Py_ssize_t steps
    int rows, vectors
    bint carried


cdef inline void cube_steps(const Tile* tile, int rows, int vectors, bint fused) noexcept nogil:
    """dot = ((p0 + p1) + ...) + p15, in registers; then acc = acc + dot, in L0C."""
    cdef vfloat dot[TILE_ROWS][TILE_VECTORS]
    cdef const float* a = tile.a
    cdef const float* b = tile.b
    cdef float* l0c = tile.l0c
    cdef bint carried = tile.carried
    cdef int row, vector, k
    cdef Py_ssize_t _
    for _ in range(tile.steps):
        for row in range(rows):
            prefetch_near(a + A_STEP + row * FRACTAL)
            for vector in range(vectors):
                dot[row][vector] = splat(a[row * FRACTAL]) * load(b + vector * LANES)
        for k in range(1, FRACTAL):
            add_products(dot, a + k, b + k * PANEL, rows, vectors, fused)
        if carried:
            for row in range(rows):
                for vector in range(vectors):
                    dot[row][vector] = load(l0c + row * PANEL + vector * LANES) + dot[row][vector]
        store_tile(l0c, dot, rows, vectors)
        carried = True
        a += A_STEP
        b += B_STEP


cdef inline void sequential_steps(
    const Tile* tile, int rows, int vectors, bint fused
) noexcept nogil:
    """acc = acc + p, for each k in turn."""
    cdef vfloat acc[TILE_ROWS][TILE_VECTORS]
    cdef int row, vector, k
    cdef Py_ssize_t step
    for row in range(rows):
        for vector in range(vectors):
            acc[row][vector] = starting_value(tile, row, vector)
    for step in range(tile.steps):
        for k in range(FRACTAL):
            add_products(
                acc, tile.a + step * A_STEP + k, tile.b + step * B_STEP + k * PANEL,
                rows, vectors, fused,
            )
    store_tile(tile.l0c, acc, rows, vectors)


cdef inline void add_products(
    vfloat sums[][TILE_VECTORS], const float* a, const float* b, int rows, int vectors, bint fused
) noexcept nogil:
    """Add the outer product of one column of A and one row of B."""
    cdef vfloat x, y
    cdef int row, vector
    for row in range(rows):
        for vector in range(vectors):
            x, y = splat(a[row * FRACTAL]), load(b + vector * LANES)
            if fused:
                sums[row][vector] = fused_multiply_add(x, y, sums[row][vector])
            else:
                sums[row][vector] = multiply_add(x, y, sums[row][vector])


cdef inline vfloat starting_value(const Tile* tile, int row, int vector) noexcept nogil:
    if tile.carried:
        return load(tile.l0c + row * PANEL + vector * LANES)
    return splat(0)


cdef inline void store_tile(
    float* l0c, vfloat values[][TILE_VECTORS], int rows, int vectors
) noexcept nogil:
    cdef int row, vector
    for row in range(rows):
        for vector in range(vectors):
            store(l0c + row * PANEL + vector * LANES, values[row][vector])


# Sums stay in registers only if the loops' bounds are constants. So the functions below turn each
# property of a tile into a constant argument, and the compiler makes one copy for each case.

cdef void float_steps(const Tile* tile, bint sequential, bint bfloat) noexcept nogil:
    if bfloat and not HAS_FMA:  # a BF16 product may leave FP32's range, so it must stay unrounded
        steps_of_any_height(tile, sequential, True)
    else:
        steps_of_any_height(tile, sequential, False)


cdef inline void steps_of_any_height(const Tile* tile, bint sequential, bint fused) noexcept nogil:
    if tile.rows == TILE_ROWS:
        steps_of_any_width(tile, TILE_ROWS, sequential, fused)
    else:
        steps_of_any_width(tile, 1, sequential, fused)


cdef inline void steps_of_any_width(
    const Tile* tile, int rows, bint sequential, bint fused
) noexcept nogil:
    if tile.vectors == 3:
        steps_of_shape(tile, rows, 3, sequential, fused)
    elif tile.vectors == 2:
        steps_of_shape(tile, rows, 2, sequential, fused)
    else:
        steps_of_shape(tile, rows, 1, sequential, fused)


cdef inline void steps_of_shape(
    const Tile* tile, int rows, int vectors, bint sequential, bint fused
) noexcept nogil:
    if sequential:
        sequential_steps(tile, rows, vectors, fused)
    else:
        cube_steps(tile, rows, vectors, fused)
