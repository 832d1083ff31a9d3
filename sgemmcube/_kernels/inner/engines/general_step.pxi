# Any engine's steps on any words, written as they are specified. FP64 holds every product exactly,
# and carries each sum to its rounding either exactly or rounded to odd. The CPU rounds to nearest.
#
# Offers general_tile, place_in_l0c, starting_doubles, fp32_power.
# Uses doubles.pxi, floats.pxi, microkernel.pxi.

cdef double FP32_OVERFLOW = 2.0**128


cdef void general_tile(const Tile* tile, const Engine* engine) noexcept nogil:
    cdef vdouble acc[TILE_ROWS]
    cdef vdouble products[MAX_LENGTH + 1]  # one more for the accumulator
    cdef vdouble largest
    cdef Py_ssize_t depth = tile.steps * FRACTAL, column, first, length
    cdef int part, row
    for part in range(2 * tile.vectors):
        column = part * DOUBLE_LANES
        for row in range(tile.rows):
            acc[row] = flushed(starting_doubles(tile, row, column), engine)
        first = 0
        while first < depth:
            length = min(engine.length, depth - first)  # padding with zeros would change nothing
            for row in range(tile.rows):
                largest = multiply_words(
                    products, tile, column_of_a(first) + row * FRACTAL, first * PANEL + column,
                    length, engine,
                )
                acc[row] = general_step(acc[row], products, length, largest, engine)
            first += length
        for row in range(tile.rows):
            store_as_floats(place_in_l0c(tile, row, column), acc[row])


cdef inline float* place_in_l0c(const Tile* tile, int row, size_t column) noexcept nogil:
    return tile.l0c + column // LANES * tile.l0c_stride + row * LANES + column % LANES


cdef inline vdouble starting_doubles(const Tile* tile, int row, size_t column) noexcept nogil:
    if tile.carried:
        return load_as_doubles(place_in_l0c(tile, row, column))
    return splat_double(0)


cdef inline vdouble multiply_words(
    vdouble* products, const Tile* tile, Py_ssize_t in_a, Py_ssize_t in_b, int length,
    const Engine* engine,
) noexcept nogil:
    """Fill in a step's products. With fraction bits, return 2**E for the products alone."""
    cdef vdouble largest = splat_double(engine.floor), least = splat_double(engine.least_normal)
    cdef vdouble x, y, power
    cdef int k
    for k in range(length):
        x = splat_double(tile.a[in_a + column_of_a(k)])
        y = load_as_doubles(tile.b + in_b + k * PANEL)
        products[k] = x * y if engine.summation == REVERSED else flushed(x * y, engine)
        if engine.fraction_bits:
            power = maximum_doubles(leading_powers(x), least)
            power *= maximum_doubles(leading_powers(y), least)
            largest = maximum_doubles(largest, keep_doubles(is_nonzero(products[k]), power))
    return largest


cdef inline vdouble general_step(
    vdouble acc, vdouble* products, int length, vdouble largest, const Engine* engine
) noexcept nogil:
    cdef vdouble dot = splat_double(0)
    cdef int k
    if engine.summation == CHAIN:
        for k in range(length):
            dot = add(dot, products[k], engine)
    elif engine.summation == TREE:
        for k in range(length):
            products[k] = rounded(products[k], engine)
        while length > 1:
            length //= 2
            for k in range(length):
                products[k] = add(products[2 * k], products[2 * k + 1], engine)
        dot = products[0]
    elif engine.summation == REVERSED:
        for k in reversed(range(length)):
            acc = add(acc, products[k], engine)
        return acc
    elif engine.summation == FUSED_AS_MI300X:
        return rounded(mi300x_sum(acc, products, length, largest, engine), engine)
    elif engine.accumulator_after:
        dot = rounded(fused_sum(products, length, largest, engine), engine)
    else:
        products[length] = acc
        largest = maximum_doubles(largest, keep_doubles(is_nonzero(acc), fp32_power(acc)))
        return rounded(fused_sum(products, length + 1, largest, engine), engine)
    return add(acc, dot, engine)


cdef vdouble fused_sum(
    vdouble* terms, int count, vdouble largest, const Engine* engine
) noexcept nogil:
    cdef vdouble unit = ulp(largest, engine.fraction_bits), per_unit = powers_over(0, unit)
    cdef vdouble plain = splat_double(0), total = splat_double(0)
    cdef int k
    for k in range(count):
        plain += terms[k]
    if engine.fraction_bits:
        for k in range(count):
            total += truncate_doubles(terms[k] * per_unit)
        total *= unit
    else:
        total = odd_sum(terms, count)
    return choose_doubles(is_below(plain, INFINITY), total, plain)


cdef vdouble mi300x_sum(
    vdouble acc, vdouble* products, int length, vdouble largest, const Engine* engine
) noexcept nogil:
    cdef int k
    for k in range(length):
        products[k] = overflowed(products[k], INFINITY)
    cdef vdouble dot = fused_sum(products, length, largest, engine)
    largest = maximum_doubles(largest, fp32_power(acc))
    cdef vdouble total = down_to(dot, ulp(largest, 32)) + down_to(acc, ulp(largest, 24))
    total = down_to(total, ulp(fp32_power(total), 31))
    return choose_doubles(is_below(dot + acc, INFINITY), total, dot + acc)


cdef inline vdouble add(vdouble x, vdouble y, const Engine* engine) noexcept nogil:
    return rounded(to_odd(two_sum(x, y)), engine)


cdef vdouble rounded(vdouble x, const Engine* engine) noexcept nogil:
    """Round to the engine's result format.

    When rounding toward zero, a fused sum overflows to inf and any other saturates, as on the
    devices. A reversed step that flushes keeps 24 bits in the binade below FLT_MIN, as x86 does.
    """
    cdef bint is_unbounded = engine.flush and engine.summation == REVERSED
    cdef vdouble power = maximum_doubles(
        leading_powers(x), splat_double(FLT_MIN / 2.0 if is_unbounded else FLT_MIN)
    )
    cdef vdouble unit = ulp(power, engine.result_bits), units = x * powers_over(0, unit)
    cdef vdouble shifter = splat_double(1.5 * 2.0**52)  # adding it rounds to an integer
    units = truncate_doubles(units) if engine.toward_zero else (units + shifter) - shifter
    cdef bint saturates = engine.toward_zero and engine.summation != FUSED
    cdef vdouble result = overflowed(units * unit, FLT_MAX if saturates else INFINITY)
    return choose_doubles(is_below(x, INFINITY), flushed(result, engine), x)


cdef inline vdouble overflowed(vdouble x, double replacement) noexcept nogil:
    """Give the magnitude `replacement` to whatever overflows FP32. A NaN stays a NaN."""
    cdef vlong sign = long_bits_of(x) ^ long_bits_of(magnitude_doubles(x))
    cdef vlong too_large = ~is_below(x, FP32_OVERFLOW) & is_nonzero(x)
    return choose_doubles(
        too_large, from_long_bits(sign | long_bits_of(splat_double(replacement))), x
    )


cdef inline vdouble flushed(vdouble x, const Engine* engine) noexcept nogil:
    return keep_doubles(~is_below(x, FLT_MIN), x) if engine.flush else x


cdef inline vdouble fp32_power(vdouble x) noexcept nogil:
    """2**e(x), where e is at least FP32's least normal exponent."""
    return maximum_doubles(leading_powers(x), splat_double(FLT_MIN))


cdef inline vdouble ulp(vdouble power, int fraction_bits) noexcept nogil:
    return from_long_bits(long_bits_of(power) - (splat_long(fraction_bits) << 52))


cdef inline vdouble down_to(vdouble x, vdouble unit) noexcept nogil:
    cdef vdouble truncated = truncate_doubles(x * powers_over(0, unit)) * unit
    return truncated - keep_doubles(less_doubles(x, truncated), unit)
