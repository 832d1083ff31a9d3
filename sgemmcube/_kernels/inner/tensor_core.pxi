# The tensor-core rule on one micro-tile, under the microkernel's contract. It runs with the CPU
# rounding toward zero, and adds the aligned products as 32-bit integers.
#
# Offers Powers, headroom, stage_powers, tensor_core_tile.
# Uses microkernel.pxi, pack.pxi, vector.pxi.
#
# Beside each staged word x lies 2**e(x), or 0 for a zero. A step's 2**E is then the largest of
# the products of those powers. A's words are staged times 2**(F - 1), so that multiplying a
# product by 2**(1 - E), which FP32 always holds, puts its last kept bit at 1.

cdef struct Powers:
    const float* a
    const float* b
    bint all_finite


cdef inline vfloat leading_power(vfloat x) noexcept nogil:
    """2**floor(log2|x|) for a normal x; 0 for a smaller one; inf for inf and NaN."""
    return from_bits(bits_of(x) & splat_bits(0x7f800000))


cdef inline float headroom(Engine engine) noexcept nogil:
    return 1 << (engine.fraction_bits - 1)


cdef bint stage_powers(float* words, float* powers, Py_ssize_t count, float factor) noexcept nogil:
    """Write 2**e(x) for each word x, and multiply x by `factor`. Say whether all are finite."""
    cdef vfloat x, power
    cdef vbits not_finite = splat_bits(0)
    cdef Py_ssize_t vector
    for vector in range(count // LANES):
        x = load(words + vector * LANES)
        not_finite |= ~is_finite(x)
        power = maximum(leading_power(x), splat(2.0**-14))
        store(powers + vector * LANES, keep(less(splat(0), magnitude(x)), power))
        store(words + vector * LANES, x * splat(factor))
    return not any_lane(not_finite)


cdef void tensor_core_tile(const Tile* tile, const Powers* powers, Engine engine) noexcept nogil:
    """The lengths of real devices get loops with constant bounds."""
    cdef int bits = engine.fraction_bits, vector
    for vector in range(tile.vectors):
        if tile.rows != TILE_ROWS:
            tensor_core_column(tile, powers, engine, 1, vector)
        elif engine.length == 4:
            tensor_core_column(tile, powers, Engine(4, bits, True), TILE_ROWS, vector)
        elif engine.length == 8:
            tensor_core_column(tile, powers, Engine(8, bits, True), TILE_ROWS, vector)
        elif engine.length == 16:
            tensor_core_column(tile, powers, Engine(16, bits, True), TILE_ROWS, vector)
        else:
            tensor_core_column(tile, powers, engine, TILE_ROWS, vector)


cdef inline void tensor_core_column(
    const Tile* tile, const Powers* powers, Engine engine, int rows, int vector
) noexcept nogil:
    cdef vfloat acc[TILE_ROWS]
    cdef vfloat special
    cdef Py_ssize_t step, a_offset, b_offset
    cdef int row, k
    for row in range(rows):
        acc[row] = starting_value(tile, row, vector)
    for step in range(tile.steps):
        look_ahead(tile.lookahead)
        k = 0
        while k < FRACTAL:
            a_offset, b_offset = step * A_STEP + k, step * B_STEP + k * PANEL + vector * LANES
            tensor_core_step(
                acc, tile.a + a_offset, tile.b + b_offset, powers.a + a_offset, powers.b + b_offset,
                engine, rows,
            )
            k += engine.length
    for row in range(rows):
        # Integers know no inf or NaN. Where one is about, an ordinary sum gives the answer.
        special = starting_value(tile, row, vector)
        if not powers.all_finite:
            special = special + plain_dot(tile, row, vector)
        acc[row] = choose(is_finite(special), acc[row], special)
        store(tile.l0c + vector * L0C_STRIDE + row * LANES, acc[row])


cdef inline void tensor_core_step(
    vfloat* acc, const float* a, const float* b, const float* a_powers, const float* b_powers,
    Engine engine, int rows,
) noexcept nogil:
    cdef vfloat largest[TILE_ROWS]  # 2**E
    cdef vfloat aligner[TILE_ROWS]  # 2**(1 - E)
    cdef vbits total[TILE_ROWS]
    cdef vfloat product, exact_sum
    cdef vfloat last_bit = power_of_two(splat_bits(-engine.fraction_bits))
    cdef vbits cut_acc
    # The products alone always fit an int32; in the widest records the accumulator can tip it over.
    cdef bint wide = engine.length << engine.fraction_bits == 1 << 29
    cdef int row, k

    for row in range(rows):
        largest[row] = maximum(leading_power(acc[row]), splat(2.0**-126))
    for k in range(engine.length):
        for row in range(rows):
            product = splat(a_powers[row * FRACTAL + k]) * load(b_powers + k * PANEL)
            largest[row] = maximum(largest[row], product)

    for row in range(rows):
        aligner[row] = from_bits(splat_bits(255 << 23) - bits_of(largest[row]))
        total[row] = splat_bits(0)
    for k in range(engine.length):
        for row in range(rows):
            product = splat(a[row * FRACTAL + k]) * load(b + k * PANEL)
            total[row] += truncate_to_integer(product * aligner[row])

    for row in range(rows):
        cut_acc = truncate_to_integer(acc[row] * aligner[row] * splat(headroom(engine)))
        if wide:
            exact_sum = wide_sum(total[row], cut_acc)
        else:
            exact_sum = from_integer(total[row] + cut_acc)
        acc[row] = exact_sum * last_bit * from_bits(splat_bits(255 << 23) - bits_of(aligner[row]))


cdef inline vfloat wide_sum(vbits x, vbits y) noexcept nogil:
    """x + y, rounded once. It may need 33 bits, but its two parts are each exact in FP32."""
    cdef vfloat upper = from_integer(shift_signed(x, 8) + shift_signed(y, 8))
    cdef vfloat lower = from_integer((x & splat_bits(255)) + (y & splat_bits(255)))
    return multiply_add(upper, splat(256), lower)


cdef vfloat plain_dot(const Tile* tile, int row, int vector) noexcept nogil:
    cdef vfloat dot = splat(0)
    cdef Py_ssize_t step, k
    for step in range(tile.steps):
        for k in range(FRACTAL):
            dot = multiply_add(
                splat(tile.a[step * A_STEP + row * FRACTAL + k]),
                load(tile.b + step * B_STEP + k * PANEL + vector * LANES),
                dot,
            )
    return dot
