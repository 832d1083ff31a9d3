# Main memory to L1: split a block fractal by fractal, in the order that it lies in memory.
#
# Offers pack.
# Uses effective_magnitude.pxi, fractal.pxi, prefetch.pxi, prologue.pxi, round.pxi, split.pxi.

cdef void pack(Transfer* transfer, Py_ssize_t fractals, Lookahead* lookahead) noexcept nogil:
    cdef Py_ssize_t row = transfer.row, column = transfer.column, _fractal
    cdef bint by_rows = is_row_major(&transfer.source)
    fractals = min(fractals, transfer.remaining)
    for _fractal in range(fractals):
        prefetch_segments(lookahead, lookahead.per_fractal)
        pack_fractal(transfer, row, column)
        if by_rows:
            column += FRACTAL
            if column >= transfer.source.columns:
                row, column = row + FRACTAL, 0
        else:
            row += FRACTAL
            if row >= transfer.source.rows:
                row, column = 0, column + FRACTAL
    transfer.row, transfer.column = row, column
    transfer.remaining -= fractals


cdef inline void pack_fractal(
    const Transfer* transfer, Py_ssize_t row, Py_ssize_t column
) noexcept nogil:
    cdef Scratch scratch
    cdef Py_ssize_t plane_size = transfer.plane_size
    cdef Fractal source = read_for_split(
        &transfer.source, &transfer.prologue, row, column, scratch.entries
    )
    cdef const Splitting* splitting = transfer.splitting
    cdef LaneRanges* ranges = transfer.ranges
    cdef uint16_t* target = transfer.words + (row * transfer.down + column * transfer.across)

    # Constant arguments give the common splits loops of their own, free of branches.
    cdef bint common = (
        splitting.storage == AS_FP16 and splitting.rounding.direction == TO_NEAREST
        and not (splitting.saturate or splitting.signs_only)
    )
    if splitting.magnitude_words.floor:
        store_magnitude_words(source, target, plane_size, splitting.magnitude_words)
    elif common and splitting.words == 2:
        split_fractal(source, target, plane_size, as_stored(2, splitting.scale, AS_FP16), ranges)
    elif common and splitting.words == 1:
        split_fractal(source, target, plane_size, as_stored(1, splitting.scale, AS_FP16), ranges)
    elif splitting.rounding.precision == FP32_PRECISION:
        split_fractal(source, target, plane_size, as_stored(1, 1, AS_TWO_HALVES), ranges)
    else:
        split_any_fractal(source, target, plane_size, splitting, ranges)


cdef void split_any_fractal(
    Fractal source, uint16_t* target, Py_ssize_t plane_size, const Splitting* splitting,
    LaneRanges* ranges,
) noexcept nogil:
    split_fractal(source, target, plane_size, splitting[0], ranges)


cdef inline Splitting as_stored(int words, float scale, Storage storage) noexcept nogil:
    """A split with no rounding but that of the store: to the nearest FP16, or none for FP32."""
    cdef Rounding plain = Rounding(TO_NEAREST, FP32_PRECISION, 0, 0, False)
    cdef MagnitudeWords unused = MagnitudeWords(0, 0, 0)
    return Splitting(words, scale, storage, plain, False, False, unused, 0, 0, 0)
