# The path IN_DOUBLES, for fused steps on a safe tile, in plain FP64 sums. Those sums are nearly
# always exact, and the CPU's inexact flag tells when one was not. Nothing else here can raise the
# flag, because results are rounded by integer operations on their bits.
#
# Offers tile_in_doubles.
# Uses doubles.pxi, floats.pxi, general_step.pxi, microkernel.pxi, prefetch.pxi.

cdef struct Doubles:
    # A tile's A, widened, with its powers. It lies in the workspace, since a stack may be small.
    double words[TILE_ROWS][MAX_SLICE_DEPTH]
    double powers[TILE_ROWS][MAX_SLICE_DEPTH]


cdef void tile_in_doubles(const Tile* tile, const Engine* engine, double* scratch) noexcept nogil:
    cdef Doubles* a = <Doubles*>scratch
    cdef int part
    widen_to_doubles(a.words, tile.a, tile)
    if engine.fraction_bits:
        widen_to_doubles(a.powers, tile.a + tile.a_powers, tile)
    for part in range(2 * tile.vectors):
        if engine.fraction_bits:
            column_of_any_height(tile, a, engine[0], part * DOUBLE_LANES, True)
        elif part % 2 == 0:
            column_of_any_height(tile, a, engine[0], part * DOUBLE_LANES, False)


cdef inline void column_of_any_height(
    const Tile* tile, const Doubles* a, Engine engine, Py_ssize_t column, bint truncates
) noexcept nogil:
    if tile.rows == TILE_ROWS:
        double_column(tile, a, engine, column, TILE_ROWS, truncates)
    else:
        double_column(tile, a, engine, column, 1, truncates)


cdef inline void widen_to_doubles(
    double target[][MAX_SLICE_DEPTH], const float* source, const Tile* tile
) noexcept nogil:
    cdef Py_ssize_t step, row, part
    for step in range(tile.steps):
        prefetch_segment(tile.lookahead)
        for row in range(tile.rows):
            for part in range(FRACTAL // DOUBLE_LANES):
                store_doubles(
                    &target[row][step * FRACTAL + part * DOUBLE_LANES],
                    load_as_doubles(source + step * A_STEP + row * FRACTAL + part * DOUBLE_LANES),
                )


cdef inline void double_column(
    const Tile* tile, const Doubles* a, Engine engine, Py_ssize_t column, int rows, bint truncates
) noexcept nogil:
    """Compute two FP64 vectors of columns, or only one if truncation needs the registers."""
    cdef vdouble acc[2 * TILE_ROWS]  # row by row in the first vector, then in the second
    cdef vdouble waiting[2 * TILE_ROWS]
    cdef Py_ssize_t depth = tile.steps * FRACTAL, first = 0, end
    cdef int count = rows if truncates else 2 * rows, index
    for index in range(count):
        acc[index] = starting_doubles(tile, index % rows, column + index // rows * DOUBLE_LANES)
        waiting[index] = splat_double(0)
    while first < depth:
        end = min(first + engine.length, depth)
        if engine.accumulator_after:
            for index in range(count):
                waiting[index], acc[index] = acc[index], splat_double(0)
        if truncates:
            add_truncated_products(acc, a, tile.b + column, first, end, engine, rows)
        else:
            add_exact_products(acc, a, tile.b + column, first, end, rows)
        round_bits(acc, count, engine)
        if engine.accumulator_after:
            for index in range(count):
                acc[index] += waiting[index]
            round_bits(acc, count, engine)
        first = end
    for index in range(count):
        store_as_floats(
            place_in_l0c(tile, index % rows, column + index // rows * DOUBLE_LANES), acc[index]
        )


cdef inline void add_exact_products(
    vdouble* acc, const Doubles* a, const float* b, Py_ssize_t first, Py_ssize_t end, int rows
) noexcept nogil:
    cdef vdouble word, left, right
    cdef Py_ssize_t k
    cdef int row
    for k in range(first, end):
        left, right = load_as_doubles(b + k * PANEL), load_as_doubles(b + k * PANEL + DOUBLE_LANES)
        for row in range(rows):
            word = splat_double(a.words[row][k])
            acc[row] = multiply_add_doubles(word, left, acc[row])
            acc[rows + row] = multiply_add_doubles(word, right, acc[rows + row])


cdef inline void add_truncated_products(
    vdouble* acc, const Doubles* a, const float* b, Py_ssize_t first, Py_ssize_t end,
    Engine engine, int rows,
) noexcept nogil:
    cdef vdouble scale[TILE_ROWS]  # 2**E, and then 2**(F - E)
    cdef vdouble product
    cdef Py_ssize_t k
    cdef int row
    for row in range(rows):
        scale[row] = splat_double(FLT_MIN)
    if not engine.accumulator_after:
        for row in range(rows):
            scale[row] = fp32_power(acc[row])
    for k in range(first, end):
        for row in range(rows):
            product = splat_double(a.powers[row][k]) * load_as_doubles(b + B_POWERS + k * PANEL)
            scale[row] = maximum_doubles(scale[row], product)
    for row in range(rows):
        scale[row] = powers_over(engine.fraction_bits, scale[row])
    if not engine.accumulator_after:
        for row in range(rows):
            acc[row] = truncate_doubles(acc[row] * scale[row])
    for k in range(first, end):
        for row in range(rows):
            product = splat_double(a.words[row][k]) * load_as_doubles(b + k * PANEL)
            acc[row] += truncate_doubles(product * scale[row])
    for row in range(rows):
        acc[row] *= powers_over(0, scale[row])


cdef inline void round_bits(vdouble* x, int count, Engine engine) noexcept nogil:
    """Round to the engine's result, which in a safe tile is never subnormal and never overflows."""
    cdef uint64_t last = <uint64_t>1 << (52 - engine.result_bits)
    cdef vlong bits
    cdef int index
    if not engine.toward_zero:
        for index in range(count):
            bits = long_bits_of(x[index])
            x[index] = from_long_bits(add_one_if(bits + splat_long(last // 2 - 1), bits, last))
    for index in range(count):
        x[index] = keep_doubles(splat_long(-last), x[index])
