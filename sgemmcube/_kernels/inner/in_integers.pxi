# The tensor-core rule on a tame tile, where a step's cut products sum in an int32. Converting that
# sum to FP32 rounds it, in the CPU's direction.
#
# Offers exponent_codes, tile_in_integers.
# Uses engine.pxi, general_step.pxi, microkernel.pxi, pack.pxi, vector.pxi.

cdef enum:
    # Exponents are searched as 16-bit codes, two rows to a lane. A word's is its exponent plus half
    # of FP32's bias, placed as in BF16. So the sum of two is the upper half of their product's
    # power; or is negative, if one of the words is zero.
    HALF_OF_BIAS = 127 << 6
    CODE_OF_ZERO = 0xc400


cdef inline vfloat exponent_codes(vfloat power) noexcept nogil:
    """The code of a tame word's power, in both halves of its lane."""
    cdef vfloat biased = from_bits((bits_of(power) >> 16) - splat_bits(HALF_OF_BIAS))
    cdef vbits code = bits_of(
        choose(less(splat(0), power), biased, from_bits(splat_bits(CODE_OF_ZERO)))
    )
    return from_bits(code << 16 | code)


cdef void tile_in_integers(const Tile* tile, const Engine* engine) noexcept nogil:
    """The lengths of real devices get loops with constant bounds."""
    cdef uint32_t codes[MAX_DEPTH * TILE_ROWS]
    cdef Py_ssize_t depth = live_depth(tile, engine)
    cdef int vector
    pair_codes(codes, tile)
    for vector in range(tile.vectors):
        if tile.rows != TILE_ROWS:
            integer_column(tile, codes, depth, engine[0], vector, 1, engine.length)
        elif engine.length == 4:
            integer_column(tile, codes, depth, engine[0], vector, TILE_ROWS, 4)
        elif engine.length == 8:
            integer_column(tile, codes, depth, engine[0], vector, TILE_ROWS, 8)
        elif engine.length == 16:
            integer_column(tile, codes, depth, engine[0], vector, TILE_ROWS, 16)
        else:
            integer_column(tile, codes, depth, engine[0], vector, TILE_ROWS, engine.length)


cdef inline Py_ssize_t live_depth(const Tile* tile, const Engine* engine) noexcept nogil:
    """Leave out the zeros that end A's rows, as short stretches have, unless they would cut acc."""
    cdef Py_ssize_t depth = tile.steps * FRACTAL
    cdef int row
    while depth and min(engine.fraction_bits, engine.result_bits) == 23:
        for row in range(tile.rows):
            if tile.a[column_of_a(depth - 1) + row * FRACTAL]:
                return depth
        depth -= 1
    return depth


cdef inline void pair_codes(uint32_t* codes, const Tile* tile) noexcept nogil:
    """In the layout of L0A, give each even row the next one's codes as its upper halves."""
    cdef const float* staged = tile.a + tile.a_powers
    cdef vfloat even, odd
    cdef Py_ssize_t next_row = FRACTAL if tile.rows > 1 else 0, step, pair, vector, place
    for step in range(tile.steps):
        for pair in range((tile.rows + 1) // 2):
            for vector in range(ROW_VECTORS):
                place = step * A_STEP + pair * 2 * FRACTAL + vector * LANES
                even, odd = load(staged + place), load(staged + place + next_row)
                store(codes + place, choose(splat_bits(0xffff), even, odd))


cdef inline void integer_column(
    const Tile* tile, const uint32_t* codes, Py_ssize_t depth, Engine engine, int vector,
    int rows, int length,
) noexcept nogil:
    cdef vfloat acc[TILE_ROWS]
    cdef Py_ssize_t k = 0
    cdef int row
    for row in range(rows):
        acc[row] = starting_value(tile, row, vector)
    while k < depth:
        if k % FRACTAL == 0:
            look_ahead(tile.lookahead)
        integer_step(
            acc, tile.a + column_of_a(k), codes + column_of_a(k),
            tile.b + k * PANEL + vector * LANES,
            engine, rows, length if length <= FRACTAL else min(length, depth - k),
        )
        k += length
    for row in range(rows):
        store(place_in_l0c(tile, row, vector * LANES), acc[row])


cdef inline void integer_step(
    vfloat* acc, const float* a, const uint32_t* a_codes, const float* b, Engine engine,
    int rows, int length,
) noexcept nogil:
    cdef vbits greatest[TILE_ROWS]  # codes, for each pair of rows
    cdef vfloat per_unit[TILE_ROWS]  # 2**(F - E)
    cdef vbits total[TILE_ROWS]
    cdef vbits codes = bits_of(least_power(engine.fraction_bits))
    cdef const float* words
    cdef vfloat largest, product  # 2**E, and a term
    cdef int bits = engine.fraction_bits, pairs = (rows + 1) // 2, pair, row, k
    cdef bint with_acc = engine.summation == FUSED
    cdef vbits exponent_of_acc = splat_bits(0x7f800000 if with_acc else 0)

    for pair in range(pairs):
        greatest[pair] = codes | codes >> 16
    for k in range(length):
        for pair in range(pairs):
            codes = splat_bits(a_codes[column_of_a(k) + pair * 2 * FRACTAL])
            codes += bits_of(load(b + B_POWERS + k * PANEL))  # a carry reaches no exponent
            greatest[pair] = greatest_halves(greatest[pair], codes)
    for row in range(rows):
        codes = greatest[row // 2]
        largest = leading_power(from_bits(codes)) if row % 2 else from_bits(codes << 16)
        largest = maximum(largest, keep(exponent_of_acc, acc[row]))
        per_unit[row], total[row] = power_over(bits, largest), splat_bits(0)

    for pair in range((length + 1) // 2):  # two at a time, which halves the loop's own work
        words = a + column_of_a(2 * pair)
        for k in range(2):
            for row in range(rows):
                product = splat(words[k + row * FRACTAL]) * load(b + (2 * pair + k) * PANEL)
                total[row] += truncate_to_integer(product * per_unit[row])

    if not with_acc:
        for row in range(rows):
            acc[row] = add_as_mi300x(acc[row], total[row], power_over(24, per_unit[row]))
        return
    # The products alone always fit an int32; in the widest records the accumulator can tip it over.
    if engine.length << bits == 1 << 29:
        for row in range(rows):
            acc[row] = wide_sum(total[row], truncate_to_integer(acc[row] * per_unit[row]))
    else:
        for row in range(rows):
            acc[row] = from_integer(total[row] + truncate_to_integer(acc[row] * per_unit[row]))
    for row in range(rows):
        acc[row] *= power_over(0, per_unit[row])
    if engine.result_bits < 23:  # on this path, always toward zero
        for row in range(rows):
            acc[row] = keep(splat_bits(-(1 << (23 - engine.result_bits))), acc[row])


cdef inline vfloat wide_sum(vbits x, vbits y) noexcept nogil:
    """x + y, rounded once. It may need 33 bits, but its two parts are each exact in FP32."""
    cdef vfloat upper = from_integer(shift_signed(x, 8) + shift_signed(y, 8))
    cdef vfloat lower = from_integer((x & splat_bits(255)) + (y & splat_bits(255)))
    return multiply_add(upper, splat(256), lower)


cdef inline vfloat add_as_mi300x(vfloat acc, vbits dot, vfloat power_of_dot) noexcept nogil:
    """The total fits an int32, in the dot's units or else, if larger, in 2**-29 of acc's power.

    In the second case the rule keeps three more bits of the dot. They can only break a tie.
    """
    cdef vfloat power = maximum(power_of_dot, leading_power(acc) * splat(2.0**-5))
    cdef vfloat per_unit = power_over(24, power)
    cdef vbits gap = (bits_of(power) - bits_of(power_of_dot)) >> 23
    cdef vbits total = shift_lanes_signed(dot, gap) + floor_to_integer(acc * per_unit)
    cdef vbits further = shift_lanes_signed(dot << 3, gap) & splat_bits(7)
    further >>= (total ^ shift_signed(total, 31)) >> 29  # all but 32 significant bits go
    return from_integer(total | least_integer(further, splat_bits(1))) * power_over(0, per_unit)
