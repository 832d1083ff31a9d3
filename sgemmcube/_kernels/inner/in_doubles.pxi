# Fused steps on a tame tile, in plain FP64 sums. Those are nearly always exact, and the CPU's
# inexact flag tells when one was not: nothing else here can raise it, as rounding is done on bits.
#
# Offers tile_in_doubles.
# Uses doubles.pxi, general_step.pxi, microkernel.pxi, pack.pxi, vector.pxi.

cdef struct Doubles:
    # A tile's A, widened, with its powers: in the layout of L0A.
    double words[TILE_ROWS * MAX_DEPTH]
    double powers[TILE_ROWS * MAX_DEPTH]


cdef void tile_in_doubles(const Tile* tile, const Engine* engine) noexcept nogil:
    cdef Doubles a
    cdef int part
    widen_to_doubles(a.words, tile.a, tile)
    if engine.fraction_bits:
        widen_to_doubles(a.powers, tile.a + tile.a_powers, tile)
    for part in range(2 * tile.vectors):
        look_ahead(tile.lookahead)
        if tile.rows != TILE_ROWS:
            double_column(tile, &a, engine[0], part * DOUBLE_LANES, 1)
        else:
            double_column(tile, &a, engine[0], part * DOUBLE_LANES, TILE_ROWS)


cdef inline void widen_to_doubles(
    double* target, const float* source, const Tile* tile
) noexcept nogil:
    cdef Py_ssize_t step, vector, place
    for step in range(tile.steps):
        for vector in range(tile.rows * FRACTAL // DOUBLE_LANES):
            place = step * A_STEP + vector * DOUBLE_LANES
            store_doubles(target + place, load_as_doubles(source + place))


cdef inline void double_column(
    const Tile* tile, const Doubles* a, Engine engine, Py_ssize_t column, int rows
) noexcept nogil:
    cdef vdouble acc[TILE_ROWS]
    cdef vdouble waiting[TILE_ROWS]
    cdef const float* b = tile.b + column
    cdef Py_ssize_t depth = tile.steps * FRACTAL, first = 0, end
    cdef int row
    for row in range(rows):
        acc[row] = starting_doubles(tile, row, column)
    while first < depth:
        end = min(first + engine.length, depth)
        if engine.accumulator_after:
            for row in range(rows):
                waiting[row], acc[row] = acc[row], splat_double(0)
        if engine.fraction_bits:
            add_cut_products(acc, a, b, first, end, engine.fraction_bits, rows)
        else:
            add_exact_products(acc, a, b, first, end, rows)
        round_bits(acc, engine, rows)
        if engine.accumulator_after:
            for row in range(rows):
                acc[row] += waiting[row]
            round_bits(acc, engine, rows)
        first = end
    for row in range(rows):
        store_as_floats(place_in_l0c(tile, row, column), acc[row])


cdef inline void add_exact_products(
    vdouble* acc, const Doubles* a, const float* b, Py_ssize_t first, Py_ssize_t end, int rows
) noexcept nogil:
    cdef vdouble word
    cdef Py_ssize_t k
    cdef int row
    for k in range(first, end):
        for row in range(rows):
            word = splat_double(a.words[column_of_a(k) + row * FRACTAL])
            acc[row] = multiply_add_doubles(word, load_as_doubles(b + k * PANEL), acc[row])


cdef inline void add_cut_products(
    vdouble* acc, const Doubles* a, const float* b, Py_ssize_t first, Py_ssize_t end,
    int fraction_bits, int rows,
) noexcept nogil:
    cdef vdouble scale[TILE_ROWS]  # 2**E, and then 2**(F - E)
    cdef vdouble product
    cdef Py_ssize_t k
    cdef int row
    for row in range(rows):
        scale[row] = fp32_power(acc[row])
    for k in range(first, end):
        for row in range(rows):
            product = splat_double(a.powers[column_of_a(k) + row * FRACTAL])
            product *= load_as_doubles(b + B_POWERS + k * PANEL)
            scale[row] = maximum_doubles(scale[row], product)
    for row in range(rows):
        scale[row] = reciprocal(ulp(scale[row], fraction_bits))
        acc[row] = truncate_doubles(acc[row] * scale[row])
    for k in range(first, end):
        for row in range(rows):
            product = splat_double(a.words[column_of_a(k) + row * FRACTAL])
            acc[row] += truncate_doubles(product * load_as_doubles(b + k * PANEL) * scale[row])
    for row in range(rows):
        acc[row] *= reciprocal(scale[row])


cdef inline void round_bits(vdouble* x, Engine engine, int rows) noexcept nogil:
    """Round to the engine's result, which in a tame tile is never subnormal and never overflows."""
    cdef int dropped = 52 - engine.result_bits, row
    cdef uint64_t half = <uint64_t>1 << (dropped - 1)
    cdef vlong bits
    if not engine.toward_zero:
        for row in range(rows):
            bits = long_bits_of(x[row])
            x[row] = from_long_bits(bits + splat_long(half - 1) + (bits >> dropped & splat_long(1)))
    for row in range(rows):
        x[row] = keep_doubles(splat_long(-2 * half), x[row])
