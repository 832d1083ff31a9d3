# The path IN_FLOATS, for steps that only ever add two FP32 numbers: chains, trees, and fused steps
# of one product. They run in the CPU's own arithmetic and direction of rounding. On a safe tile
# every product is exact, so a multiply-add may replace a rounding and an addition.
#
# Offers tile_in_floats.
# Uses floats.pxi, general_step.pxi, microkernel.pxi, prefetch.pxi, round.pxi, safe_tile.pxi.

cdef void tile_in_floats(const Tile* tile, const Engine* engine) noexcept nogil:
    cdef int vector
    for vector in range(tile.vectors):
        if engine.summation != TREE or engine.length <= 2:
            if tile.rows == TILE_ROWS:
                chain_or_single_column(tile, vector, TILE_ROWS, engine[0])
            else:
                chain_or_single_column(tile, vector, 1, engine[0])
        elif engine.length == 4:
            tree_column(tile, vector, 4)
        elif engine.length == 8:
            tree_column(tile, vector, 8)
        elif engine.length == 16:
            tree_column(tile, vector, 16)
        else:
            tree_column(tile, vector, 32)


cdef inline void chain_or_single_column(
    const Tile* tile, int vector, int rows, Engine engine
) noexcept nogil:
    if engine.summation == FUSED:
        single_column(tile, vector, rows, engine)
    else:
        chain_column(tile, vector, rows, engine.length)  # a tree of one or two is a chain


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
        prefetch_segment(tile.lookahead)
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


cdef inline void single_column(
    const Tile* tile, int vector, int rows, Engine engine
) noexcept nogil:
    cdef vfloat acc[TILE_ROWS]
    cdef Py_ssize_t k
    cdef int row
    for row in range(rows):
        acc[row] = starting_value(tile, row, vector)
    for k in range(tile.steps * FRACTAL):
        single_step(
            acc, tile.a + column_of_a(k), tile.a_powers, tile.b + k * PANEL + vector * LANES,
            engine, rows,
        )
    for row in range(rows):
        store(place_in_l0c(tile, row, vector * LANES), acc[row])


cdef inline void single_step(
    vfloat* acc, const float* a, Py_ssize_t a_powers, const float* b, Engine engine, int rows
) noexcept nogil:
    cdef vfloat products[TILE_ROWS]
    cdef vfloat largest
    cdef int bits = engine.fraction_bits, dropped = 23 - engine.result_bits, row
    for row in range(rows):
        products[row] = splat(a[row * FRACTAL]) * load(b)
    if bits:
        for row in range(rows):
            largest = splat(a[a_powers + row * FRACTAL]) * load(b + B_POWERS)
            largest = maximum(largest, least_power(bits))
            if not engine.accumulator_after:
                largest = maximum(largest, leading_power(acc[row]))
                acc[row] = truncate_below(acc[row], largest, bits)
            products[row] = truncate_below(products[row], largest, bits)

    if dropped and not engine.toward_zero:
        if engine.accumulator_after:
            for row in range(rows):
                products[row] = from_bits(drop_bits(bits_of(products[row]), dropped, TO_NEAREST))
        for row in range(rows):
            acc[row] = narrow_sum(acc[row], products[row], dropped)
    else:
        if engine.accumulator_after:
            for row in range(rows):
                products[row] = keep(splat_bits(-(1 << dropped)), products[row])
        for row in range(rows):
            acc[row] = keep(splat_bits(-(1 << dropped)), acc[row] + products[row])


cdef inline vfloat truncate_below(vfloat x, vfloat power, int fraction_bits) noexcept nogil:
    cdef vfloat per_unit = power_over(fraction_bits, power)
    return round_to_zero(x * per_unit) * power_over(0, per_unit)


cdef inline vfloat narrow_sum(vfloat x, vfloat y, int dropped) noexcept nogil:
    """Round x + y to nearest in fewer bits. If the FP32 sum is a tie, its error breaks the tie."""
    cdef vfloat total = x + y, share_of_y = total - x
    cdef vfloat error = (x - (total - share_of_y)) + (y - share_of_y)
    cdef vbits bits = bits_of(total)
    cdef vbits goes_up = bits_of(choose(
        less(splat(0), magnitude(error)),
        from_bits(~(bits ^ bits_of(error)) >> 31),
        from_bits(bits >> dropped & splat_bits(1)),
    ))
    cdef uint32_t last = 1 << dropped
    return from_bits((bits + splat_bits(last // 2 - 1) + goes_up) & splat_bits(-last))
