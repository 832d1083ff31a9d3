# The shifts of "rescale": finding the magnitudes that decide them, applying them, and undoing them.
#
# Offers track_columns, shift_fractal, unshift.
# Uses floats.pxi, fractal.pxi, magnitude_range.pxi.

cdef void track_columns(const Matrix* x, LaneRanges* strips) noexcept nogil:
    """Fold each strip of 16 columns into its own ranges, in the order that `x` lies in memory."""
    cdef Py_ssize_t steps = padded(x.rows) // FRACTAL, count = padded(x.columns) // FRACTAL
    cdef Py_ssize_t step, strip, outer, inner
    cdef bint by_rows = is_row_major(x)
    for outer in range(steps if by_rows else count):
        for inner in range(count if by_rows else steps):
            step, strip = outer if by_rows else inner, inner if by_rows else outer
            track_fractal(x, step * FRACTAL, strip * FRACTAL, strips + strip)


cdef inline void track_fractal(
    const Matrix* x, Py_ssize_t first_row, Py_ssize_t column, LaneRanges* ranges
) noexcept nogil:
    cdef Scratch scratch
    cdef Fractal fractal = read_fractal(x, first_row, column, scratch.entries)
    cdef Fractal ahead = fractal_ahead(x, first_row, column)
    cdef RunningRanges running[ROW_VECTORS]
    cdef Py_ssize_t row, vector
    for vector in range(ROW_VECTORS):
        running[vector].least = bits_of(load(&ranges.least[vector * LANES]))
        running[vector].greatest = bits_of(load(&ranges.greatest[vector * LANES]))
    for row in range(FRACTAL):
        prefetch(ahead.data + row * ahead.row_stride)
        for vector in range(ROW_VECTORS):
            track(&running[vector], load_entries(fractal, row, vector * LANES))
    for vector in range(ROW_VECTORS):
        store(&ranges.least[vector * LANES], from_bits(running[vector].least))
        store(&ranges.greatest[vector * LANES], from_bits(running[vector].greatest))


cdef void shift_fractal(
    Fractal source, const Prologue* prologue, Py_ssize_t first_row, Py_ssize_t column, float* target
) noexcept nogil:
    """Shift each row of A or column of B. If a band is given, zero what lands outside it."""
    cdef const Matrix* shifts = &prologue.shifts
    cdef bint by_row = shifts.row_stride != 0
    cdef vfloat first[ROW_VECTORS]
    cdef vfloat second[ROW_VECTORS]
    cdef vfloat x
    cdef vbits shift, half
    cdef Py_ssize_t row, vector
    for vector in range(ROW_VECTORS):
        if by_row:
            shift = load_shifts(transposed_view(shifts[0]), first_row + vector * LANES)
        else:
            shift = load_shifts(shifts[0], column + vector * LANES)
        half = shift_signed(shift, 1)  # the whole power may not fit FP32
        first[vector], second[vector] = power_of_two(half), power_of_two(shift - half)
    for row in range(FRACTAL):
        for vector in range(ROW_VECTORS):
            x = load_entries(source, row, vector * LANES)
            if by_row:
                x = x * splat((<float*>first)[row]) * splat((<float*>second)[row])
            else:
                x = x * first[vector] * second[vector]
            store(target + row * FRACTAL + vector * LANES, x)
    if prologue.band_ceiling:
        select_band(target, splat(prologue.band_floor), splat(prologue.band_ceiling))


cdef inline void select_band(float* entries, vfloat floor, vfloat ceiling) noexcept nogil:
    cdef vfloat x
    cdef Py_ssize_t vector
    for vector in range(FRACTAL_SIZE // LANES):
        x = load(entries + vector * LANES)
        x = keep(at_least(magnitude(x), floor) & less(magnitude(x), ceiling), x)
        store(entries + vector * LANES, x)


cdef inline vbits load_shifts(Matrix shifts, Py_ssize_t column) noexcept nogil:
    """The shifts of a vector of columns, and 0 beyond the last."""
    cdef uint32_t lanes[LANES]
    cdef Py_ssize_t lane
    if column + LANES <= shifts.columns and shifts.column_stride == sizeof(uint32_t):
        return bits_of(load(entry(&shifts, 0, column)))
    store(lanes, splat(0))
    for lane in range(min(shifts.columns - column, LANES)):
        memcpy(&lanes[lane], entry(&shifts, 0, column + lane), sizeof(uint32_t))
    return bits_of(load(lanes))


cdef void unshift(Matrix c, Matrix a_shifts, Matrix b_shifts) noexcept nogil:
    cdef Py_ssize_t step, strip
    if not is_row_major(&c) or c.columns == 1:
        c = transposed_view(c)
        a_shifts, b_shifts = transposed_view(b_shifts), transposed_view(a_shifts)
    for step in range(padded(c.rows) // FRACTAL):
        for strip in range(padded(c.columns) // FRACTAL):
            unshift_fractal(
                submatrix(&c, step * FRACTAL, strip * FRACTAL, FRACTAL, FRACTAL),
                submatrix(&a_shifts, step * FRACTAL, 0, FRACTAL, 1),
                submatrix(&b_shifts, 0, strip * FRACTAL, 1, FRACTAL),
            )


cdef inline void unshift_fractal(Matrix c, Matrix a_shifts, Matrix b_shifts) noexcept nogil:
    cdef Scratch scratch
    cdef Fractal fractal = read_fractal(&c, 0, 0, scratch.entries)
    cdef vbits of_columns, exponent
    cdef Py_ssize_t row, vector
    for vector in range((c.columns + LANES - 1) // LANES):
        of_columns = load_shifts(b_shifts, vector * LANES)
        for row in range(c.rows):
            exponent = -of_columns - splat_bits((<uint32_t*>entry(&a_shifts, row, 0))[0])
            store_entries(
                &c, row, vector, scaled(load_entries(fractal, row, vector * LANES), exponent)
            )


cdef inline vfloat scaled(vfloat x, vbits exponent) noexcept nogil:
    """fl32(x * 2**exponent), for a shifted product: x is 0, or between 2**-100 and 2**100.

    The first factor rounds or is clamped only where the result is 0 or inf in any case.
    """
    cdef vbits last = normal_exponent(exponent)
    return x * power_of_two(normal_exponent(exponent - last)) * power_of_two(last)


cdef inline vbits normal_exponent(vbits exponent) noexcept nogil:
    return least_integer(greatest_integer(exponent, -splat_bits(126)), splat_bits(127))
