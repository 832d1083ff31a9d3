# The path IN_INTEGERS, for a tensor core on a safe tile. A step's truncated products are summed in
# an int32. Converting that sum to FP32 rounds it, in the CPU's direction of rounding.
#
# Offers tile_in_integers.
# Uses exponent_codes.pxi, floats.pxi, general_step.pxi, microkernel.pxi, prefetch.pxi.

cdef void tile_in_integers(const Tile* tile, const Engine* engine) noexcept nogil:
    """The step lengths of real devices get loops with constant bounds."""
    if tile.rows != TILE_ROWS:
        integer_columns(tile[0], engine[0], 1, engine.length)
    elif engine.length == 4:
        integer_columns(tile[0], engine[0], TILE_ROWS, 4)
    elif engine.length == 8:
        integer_columns(tile[0], engine[0], TILE_ROWS, 8)
    elif engine.length == 16:
        integer_columns(tile[0], engine[0], TILE_ROWS, 16)
    else:
        integer_columns(tile[0], engine[0], TILE_ROWS, engine.length)


cdef inline Py_ssize_t nonzero_depth(const Tile* tile, const Engine* engine) noexcept nogil:
    """The depth without the zeros that end A's rows, such as the padding of a short chunk.

    Below 23 bits even a step of zeros truncates the accumulator, so then no step is left out.
    """
    cdef Py_ssize_t depth = tile.steps * FRACTAL
    cdef int row
    while depth and min(engine.fraction_bits, engine.result_bits) == 23:
        for row in range(tile.rows):
            if tile.a[column_of_a(depth - 1) + row * FRACTAL]:
                return depth
        depth -= 1
    return depth


cdef inline void integer_columns(Tile tile, Engine engine, int rows, int length) noexcept nogil:
    cdef vfloat acc[TILE_ROWS]
    cdef Py_ssize_t depth = nonzero_depth(&tile, &engine), k
    cdef int row, vector
    for vector in range(tile.vectors):
        for row in range(rows):
            acc[row] = starting_value(&tile, row, vector)
        k = 0
        while k < depth:
            if k % FRACTAL == 0:
                prefetch_segment(tile.lookahead)
            integer_step(
                acc, tile.a + column_of_a(k), tile.a_powers, tile.b + k * PANEL + vector * LANES,
                engine, rows, length if length <= FRACTAL else min(length, depth - k),
            )
            k += length
        for row in range(rows):
            store(place_in_l0c(&tile, row, vector * LANES), acc[row])


cdef inline void integer_step(
    vfloat* acc, const float* a, Py_ssize_t a_powers, const float* b, Engine engine,
    int rows, int length,
) noexcept nogil:
    cdef vfloat per_unit[TILE_ROWS]  # 2**(F - E)
    cdef vbits total[TILE_ROWS]
    cdef const float* words
    cdef vfloat product
    cdef vbits acc_units
    cdef int pair, row, k
    cdef bint with_acc = engine.summation == FUSED
    find_units(
        per_unit, acc, opaque_address(a + a_powers), b + B_POWERS, engine.fraction_bits, with_acc,
        rows, length,
    )
    for row in range(rows):
        if with_acc:
            total[row] = truncate_to_integer(acc[row] * per_unit[row])
        else:
            total[row] = splat_bits(0)

    for pair in range((length + 1) // 2):  # two at a time, to halve the loop's overhead
        words = a + column_of_a(2 * pair)
        for k in range(2):
            for row in range(rows):
                product = splat(words[k + row * FRACTAL]) * load(b + (2 * pair + k) * PANEL)
                total[row] += truncate_to_integer(product * per_unit[row])

    if not with_acc:
        for row in range(rows):
            acc[row] = add_as_mi300x(acc[row], total[row], power_over(24, per_unit[row]))
        return
    # The products always fit an int32. In the widest engines, adding the accumulator may overflow.
    if engine.length << engine.fraction_bits == 1 << 29 and may_have_wrapped(total, rows):
        for row in range(rows):
            acc_units = truncate_to_integer(acc[row] * per_unit[row])
            acc[row] = wide_sum(total[row] - acc_units, acc_units)
    else:
        for row in range(rows):
            acc[row] = from_integer(total[row])
    for row in range(rows):
        acc[row] *= power_over(0, per_unit[row])
    if engine.result_bits < 23:  # on this path, always toward zero
        for row in range(rows):
            acc[row] = keep(splat_bits(-(1 << (23 - engine.result_bits))), acc[row])


cdef inline bint may_have_wrapped(const vbits* totals, int rows) noexcept nogil:
    """A total that has wrapped around exceeds 2**30 in magnitude, which few other totals do."""
    cdef vbits shifted = splat_bits(0)
    cdef int row
    for row in range(rows):
        shifted |= totals[row] + splat_bits(1 << 30)
    return any_lane(shifted >> 31)


cdef inline vfloat wide_sum(vbits x, vbits y) noexcept nogil:
    """x + y, rounded once. It may need 33 bits, but its two parts are each exact in FP32."""
    cdef vfloat upper = from_integer(shift_signed(x, 8) + shift_signed(y, 8))
    cdef vfloat lower = from_integer((x & splat_bits(255)) + (y & splat_bits(255)))
    return multiply_add(upper, splat(256), lower)


cdef inline vfloat add_as_mi300x(vfloat acc, vbits dot, vfloat power_of_dot) noexcept nogil:
    """Add a step's dot product to the accumulator by the MI300X's rule.

    The total is counted in the dot product's units or, if that is larger, in 2**-29 of the
    accumulator's leading power, so it fits an int32. In the second case the rule keeps three more
    bits of the dot product, which can only break a tie.
    """
    cdef vfloat power = maximum(power_of_dot, leading_power(acc) * splat(2.0**-5))
    cdef vfloat per_unit = power_over(24, power)
    cdef vbits gap = (bits_of(power) - bits_of(power_of_dot)) >> 23
    cdef vbits total = shift_lanes_signed(dot, gap) + floor_to_integer(acc * per_unit)
    cdef vbits further = shift_lanes_signed(dot << 3, gap) & splat_bits(7)
    further >>= (total ^ shift_signed(total, 31)) >> 29  # keep 32 significant bits
    return from_integer(total | least_integer(further, splat_bits(1))) * power_over(0, per_unit)
