# Chains and trees on a tame tile, in the CPU's own FP32 arithmetic and direction of rounding.
# Every product is exact there, so a multiply-add may take the place of a rounding and an addition.
#
# Offers tile_in_floats.
# Uses general_step.pxi, microkernel.pxi, pack.pxi, vector.pxi.

cdef void tile_in_floats(const Tile* tile, const Engine* engine) noexcept nogil:
    cdef int vector
    for vector in range(tile.vectors):
        if engine.summation == CHAIN or engine.length <= 2:
            if tile.rows == TILE_ROWS:
                chain_column(tile, vector, TILE_ROWS, engine.length)
            else:
                chain_column(tile, vector, 1, engine.length)
        elif engine.length == 4:
            tree_column(tile, vector, 4)
        elif engine.length == 8:
            tree_column(tile, vector, 8)
        elif engine.length == 16:
            tree_column(tile, vector, 16)
        else:
            tree_column(tile, vector, 32)


cdef inline void chain_column(const Tile* tile, int vector, int rows, int length) noexcept nogil:
    cdef vfloat acc[TILE_ROWS]
    cdef vfloat dot[TILE_ROWS]
    cdef vfloat b
    cdef Py_ssize_t depth = tile.steps * FRACTAL, k
    cdef int row
    for row in range(rows):
        acc[row], dot[row] = starting_value(tile, row, vector), splat(0)
    for k in range(depth):
        b = load(tile.b + k * PANEL + vector * LANES)
        for row in range(rows):
            dot[row] = multiply_add(splat(tile.a[column_of_a(k) + row * FRACTAL]), b, dot[row])
        if (k + 1) & (length - 1) == 0 or k + 1 == depth:
            for row in range(rows):
                acc[row], dot[row] = acc[row] + dot[row], splat(0)
    for row in range(rows):
        store(place_in_l0c(tile, row, vector * LANES), acc[row])


cdef inline void tree_column(const Tile* tile, int vector, int length) noexcept nogil:
    """A tree needs the registers for its partial sums and for B, so rows go one by one."""
    cdef vfloat acc[TILE_ROWS]
    cdef vfloat first_half[TILE_ROWS]  # of a step of 32
    cdef vfloat b[FRACTAL]
    cdef vfloat dots[FRACTAL]
    cdef Py_ssize_t step
    cdef int rows = tile.rows, row, k
    for row in range(rows):
        acc[row], first_half[row] = starting_value(tile, row, vector), splat(0)
    for step in range(tile.steps):
        look_ahead(tile.lookahead)
        for k in range(FRACTAL):
            b[k] = load(tile.b + step * B_STEP + k * PANEL + vector * LANES)
        for row in range(rows):
            sum_trees(dots, tile.a + step * A_STEP + row * FRACTAL, b, length)
            if length <= FRACTAL:
                for k in range(FRACTAL // length):
                    acc[row] += dots[k]
            elif step % 2 == 0 and step + 1 < tile.steps:
                first_half[row] = dots[0]
            else:
                acc[row], first_half[row] = acc[row] + (first_half[row] + dots[0]), splat(0)
    for row in range(rows):
        store(place_in_l0c(tile, row, vector * LANES), acc[row])


cdef inline void sum_trees(
    vfloat* dots, const float* a, const vfloat* b, int length
) noexcept nogil:
    """Sum 16 products in trees of up to `length`."""
    cdef int level, k
    for k in range(FRACTAL // 2):
        dots[k] = multiply_add(splat(a[2 * k]), b[2 * k], splat(a[2 * k + 1]) * b[2 * k + 1])
    for level in range(2, 5):
        for k in range(FRACTAL // 4):
            if 1 << level <= length and k < FRACTAL >> level:
                dots[k] = dots[2 * k] + dots[2 * k + 1]
