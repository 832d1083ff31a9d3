# The microkernel:  target += weight * acc,  where acc comes from the engine's steps on one
# micro-tile of C.
#
# Offers TILE_VECTORS, PANEL, A_STEP, B_STEP, L0C_STRIDE, B_POWERS, Drain, Tile, column_of_a,
#   starting_value, drain_vector, float_tile.
# Uses floats.pxi, prefetch.pxi.
#
# Contract. A tile has TILE_ROWS rows, or one; and 1 to TILE_VECTORS vectors of columns.
#   a    step by step, TILE_ROWS rows of 16 words:  a[(step * TILE_ROWS + row) * 16 + k]
#   b    k by k, rows of PANEL words:               b[(step * 16 + k) * PANEL + column]
#   l0c  the accumulators between steps:            l0c[vector * L0C_STRIDE + row * LANES + lane]
# Words are widened to FP32 and padded with zeros, so there are no edges. If `carried`, acc starts
# from `l0c`, and otherwise from zero. The weight is a power of two, so only the addition rounds.
# For an engine with fraction bits, each word x also has its power 2**e(x), or 0 if x is zero. The
# power lies `a_powers` entries after a word of A, and B_POWERS entries after a word of B. On the
# path IN_INTEGERS, an exponent code takes the power's place: see exponent_codes.pxi.
# A dot product that should be +0 may come out as -0 here. That changes no result, since it is added
# to a sum that started at +0.

cdef enum:
    TILE_VECTORS = 3
    PANEL = TILE_VECTORS * LANES
    A_STEP = TILE_ROWS * FRACTAL
    B_STEP = FRACTAL * PANEL
    L0C_STRIDE = TILE_ROWS * LANES
    B_POWERS = MAX_SLICE_DEPTH * MAX_PANEL


cdef enum Products:  # what a multiply-add must allow for; with an FMA instruction, all are alike
    EXACT_IN_FP32
    BEYOND_FP32_RANGE
    BEYOND_FP32_PRECISION


cdef float ZERO = 0  # read from memory, or GCC gives it one of AVX2's registers for a whole tile


cdef struct Drain:
    float* target
    Py_ssize_t stride  # from one column of vectors to the next
    float weight
    bint overwrite  # if so, `target` counts as +0


cdef struct Tile:
    const float* a
    const float* b
    Py_ssize_t a_powers
    float* l0c
    Py_ssize_t l0c_stride  # L0C_STRIDE, unless the accumulators stay in a plane of sums
    Py_ssize_t steps
    int rows, vectors
    int length  # of the engine's step
    Py_ssize_t count  # of such tiles, one below the other; 1 if `carried`
    bint carried
    Drain drain
    Lookahead* lookahead


cdef inline size_t column_of_a(size_t k) noexcept nogil:
    return k // FRACTAL * A_STEP + k % FRACTAL


cdef inline void cube_steps(
    vfloat acc[][TILE_VECTORS], const Tile* tile, const float* a, int rows, int vectors,
    Products products,
) noexcept nogil:
    """The default engine. dot = (p0 + p1) + ... takes all the registers, so acc stays in L0C."""
    cdef const float* b = tile.b
    cdef const float* end = a + tile.steps * A_STEP
    cdef float* l0c = tile.l0c
    cdef bint carried = tile.carried
    cdef int row, vector, iteration, offset, k
    while True:
        prefetch_segment(tile.lookahead)
        for row in range(rows):
            for vector in range(vectors):
                acc[row][vector] = splat(a[row * FRACTAL]) * load(b + vector * LANES)
        for iteration in range((FRACTAL - 1) // UNROLL):
            for offset in range(UNROLL):
                k = 1 + iteration * UNROLL + offset
                add_products(acc, a + k, b + k * PANEL, rows, vectors, products)
        if carried:
            for row in range(rows):
                for vector in range(vectors):
                    acc[row][vector] += load(l0c + vector * L0C_STRIDE + row * LANES)
        a, b, carried = a + A_STEP, b + B_STEP, True
        if a == end:
            return
        for row in range(rows):
            for vector in range(vectors):
                store(l0c + vector * L0C_STRIDE + row * LANES, acc[row][vector])


cdef inline void sequential_steps(
    vfloat acc[][TILE_VECTORS], const Tile* tile, const float* a, int rows, int vectors,
    Products products,
) noexcept nogil:
    """acc = acc + p, for each k in turn. Within a step longer than one, k runs backward."""
    cdef size_t depth = tile.steps * FRACTAL, last = tile.length - 1, turn, k
    cdef int row, vector
    for row in range(rows):
        for vector in range(vectors):
            acc[row][vector] = starting_value(tile, row, vector)
    for turn in range(depth):
        if turn % FRACTAL == 0:
            prefetch_segment(tile.lookahead)
        # Flipping the low bits reverses each step. Only half of a last step of 32 may be there.
        k = turn ^ (last if (turn | last) < depth else <size_t>FRACTAL - 1)
        add_products(acc, a + column_of_a(k), tile.b + k * PANEL, rows, vectors, products)


cdef inline void add_products(
    vfloat sums[][TILE_VECTORS], const float* a, const float* b, int rows, int vectors,
    Products products,
) noexcept nogil:
    """Add the outer product of one column of A and one row of B."""
    cdef vfloat x, y
    cdef int row, vector
    for row in range(rows):
        for vector in range(vectors):
            x, y = splat(a[row * FRACTAL]), load(b + vector * LANES)
            if products == BEYOND_FP32_PRECISION:
                sums[row][vector] = fused_multiply_add(x, y, sums[row][vector])
            elif products == BEYOND_FP32_RANGE:
                sums[row][vector] = multiply_add_any_range(x, y, sums[row][vector])
            else:
                sums[row][vector] = multiply_add(x, y, sums[row][vector])


cdef inline vfloat starting_value(const Tile* tile, int row, int vector) noexcept nogil:
    if tile.carried:
        return load(tile.l0c + vector * tile.l0c_stride + row * LANES)
    return splat(0)


cdef inline void drain_vector(
    float* target, float weight, vfloat acc, bint overwrite
) noexcept nogil:
    cdef vfloat before = splat(opaque_address(&ZERO)[0]) if overwrite else load(target)
    store(target, multiply_add(splat(weight), acc, before))


cdef inline void drain_sums(
    Drain drain, vfloat acc[][TILE_VECTORS], int rows, int vectors, bint overwrite
) noexcept nogil:
    cdef float* column = drain.target
    cdef int row, vector
    for vector in range(vectors):
        column = opaque_address(column)  # or GCC precomputes every address, and spills sums
        for row in range(rows):
            drain_vector(column + row * LANES, drain.weight, acc[row][vector], overwrite)
        column += drain.stride


cdef inline void microkernel(
    const Tile* tile, int rows, int vectors, bint sequential, Products products
) noexcept nogil:
    cdef vfloat acc[TILE_ROWS][TILE_VECTORS]
    cdef Drain drain = tile.drain
    cdef const float* a = tile.a
    cdef Py_ssize_t _
    for _ in range(tile.count):
        if sequential:
            sequential_steps(acc, tile, a, rows, vectors, products)
        else:
            cube_steps(acc, tile, a, rows, vectors, products)
        if drain.overwrite:
            drain_sums(drain, acc, rows, vectors, True)
        else:
            drain_sums(drain, acc, rows, vectors, False)
        a += tile.steps * A_STEP
        drain.target += rows * LANES


# Sums stay in registers only if the loops' bounds are constants. So the functions below turn each
# property of a tile into a constant argument, and the compiler makes one copy for each case.

cdef inline void float_tile(const Tile* tile, const Block* block) noexcept nogil:
    if block.engine.path == SEQUENTIAL:
        sequential_tiles(tile, block)
    else:
        cube_tiles(tile, block)


# These two are not inlined, so that their copies do not add up to one large stack frame.

cdef void cube_tiles(const Tile* tile, const Block* block) noexcept nogil:
    tile_of_any_words(tile, block, False)


cdef void sequential_tiles(const Tile* tile, const Block* block) noexcept nogil:
    tile_of_any_words(tile, block, True)


cdef inline void tile_of_any_words(
    const Tile* tile, const Block* block, bint sequential
) noexcept nogil:
    if HAS_FMA or block.storage == AS_FP16:
        tile_of_any_height(tile, sequential, EXACT_IN_FP32)
    elif block.engine.wide_products:
        tile_of_any_height(tile, sequential, BEYOND_FP32_PRECISION)
    else:
        tile_of_any_height(tile, sequential, BEYOND_FP32_RANGE)


cdef inline void tile_of_any_height(
    const Tile* tile, bint sequential, Products products
) noexcept nogil:
    if tile.rows == TILE_ROWS:
        tile_of_any_width(tile, TILE_ROWS, sequential, products)
    else:
        tile_of_any_width(tile, 1, sequential, products)


cdef inline void tile_of_any_width(
    const Tile* tile, int rows, bint sequential, Products products
) noexcept nogil:
    if tile.vectors == 3:
        microkernel(tile, rows, 3, sequential, products)
    elif tile.vectors == 2:
        microkernel(tile, rows, 2, sequential, products)
    else:
        microkernel(tile, rows, 1, sequential, products)
