# What the driver and a kernel agree on. The driver knows threads and the loops over blocks; a
# kernel knows vectors and all that happens inside one block.
#
# Layouts. A fractal is 16 x 16 entries, row by row, padded with zeros.
#   L1 holds planes of 16-bit entries: one for each word, or two for a wider one. A's fractals run
#      along k first (the vendor's zZ), and so do B's (zN).
#   L0A and L0B hold the same words widened to FP32, in the order that the microkernel reads them.
#      The unpacked routes use them as scratch space, since a thread's stack may be small.
#   Sums of block products are FP32 planes, stored as columns one vector wide. A plane of
#      rows x columns takes at most padded(rows) * padded(columns) entries.

from libc.stdint cimport int32_t, uint16_t
from libc.stdlib cimport labs

from .constants cimport (
    AS_TWO_HALVES, FRACTAL, FRACTAL_SIZE, MAX_TERMS, MAX_TINY_SIDE, Direction, Mode, Path, Storage,
    Summation,
)


cdef struct Matrix:
    # A view of an array: an operand is FP32 or FP16. Strides are in bytes; nothing need be aligned.
    char* data
    Py_ssize_t rows, columns
    Py_ssize_t row_stride, column_stride
    bint byte_swapped
    int entry_size


cdef enum RoundingFlags:
    CHANGED = 1  # some number was not a word already
    NOT_FINITE = 2  # some word is inf or NaN


cdef struct Rounding:  # see records.Rounding
    Direction direction
    int precision
    float least_normal
    float limit  # the least magnitude that overflows
    bint flush  # whether subnormal numbers become zero


cdef struct MagnitudeWords:  # see inner/words/effective_magnitude.pxi
    float floor, max_ratio
    float weight  # of the plain magnitude


cdef struct Splitting:  # see records.Splitting
    int words
    float scale  # s, applied to each residual
    Storage storage
    Rounding rounding
    bint saturate, signs_only
    MagnitudeWords magnitude_words  # if it has a floor, the two words are magnitudes
    float ceiling  # no word of a smaller magnitude overflows
    float band_floor, band_ceiling  # of a band of "rescale", after its shift


cdef struct Lookahead:
    # The segments of memory that the next blocks will read. A block's rows are too short for the
    # hardware prefetcher, and a burst of prefetches would stall the CPU. So a kernel prefetches one
    # segment now and then, as it works.
    const char** next
    const char** end
    Py_ssize_t per_fractal  # segments for each fractal packed; each fractal step takes one too


cdef struct LaneRanges:
    # The least and greatest magnitude that each lane has split, as bits. `least` has INT32_MAX
    # added, which wraps around so that zero compares greater than any other magnitude.
    int32_t least[FRACTAL]
    int32_t greatest[FRACTAL]


cdef struct Counts:
    # An operand's finite non-zero entries against a window; see passes/magnitudes.pyx.
    int32_t floor, ceiling  # inputs, as bits
    LaneRanges ranges
    Py_ssize_t nonzero, below, above


cdef struct Prologue:
    # What is done to the entries of a block on their way to the split. Each part may be absent.
    Counts* counts
    Matrix shifts  # of "rescale": int32 exponents, with a stride of 0 along k
    float band_floor, band_ceiling  # shifted entries outside [floor, ceiling) count as zero


cdef struct Transfer:
    # The splitting and packing of one block into L1, which may be done a few fractals at a time.
    Matrix source
    Prologue prologue
    const Splitting* splitting
    LaneRanges* ranges
    uint16_t* words
    Py_ssize_t plane_size
    Py_ssize_t down, across  # the fractal at (row, column) is at row * down + column * across
    Py_ssize_t row, column  # of the next fractal to pack
    Py_ssize_t remaining


cdef struct Engine:  # see records.Engine
    Path path
    Summation summation
    int length
    int fraction_bits  # 0 if no term is truncated
    double floor  # as a power of two
    int result_bits
    bint toward_zero, accumulator_after, flush
    float least_normal  # of the words
    bint wide_products  # whether a product of words may need more than FP32's 24 bits


cdef struct Term:
    # One product of word planes:  target += weight * (carried + A[a_word] B[b_word]),
    # where the bracket is the engine's work. A missing plane counts as +0.
    int a_word, b_word
    float weight
    const float* carried
    float* target
    bint overwrite  # if so, `target` counts as +0 too
    float* running_sum  # if given, `target` is then added to it


cdef struct Block:
    Py_ssize_t rows, columns, depth  # depth is a multiple of 16, at most MAX_SLICE_DEPTH
    const uint16_t* a  # in L1
    const uint16_t* b
    Py_ssize_t a_plane_size, b_plane_size
    float* l0a  # a_plane_size entries a word; twice that for an engine with fraction bits
    float* l0b
    double* doubles  # scratch space for the path IN_DOUBLES
    Storage storage
    bint all_finite  # whether the words are known to be finite, so that zero times a word is zero
    Engine engine
    int term_count
    Term terms[MAX_TERMS]


cdef struct Unpacked:
    # A product by the default scheme and engine, which is not packed; see inner/unpacked/.
    Matrix a, b, c
    Prologue of_a, of_b
    bint transposed  # if so, `a` is the user's B
    float scale, weight  # s and 1 / s
    Mode mode
    float* l0b
    LaneRanges* ranges  # of A and of B


cdef struct Slice:
    # The part of k, within one group, that one call on the route FEW_ROWS multiplies; and the
    # buffers that last from call to call.
    Py_ssize_t block_depth, left_in_block
    bint ends_k
    float* l0a  # two words for each entry of A, with k padded
    float* carried  # three planes of accumulators, +0 between blocks
    float* sums  # a plane for each of the mode's sums
    Py_ssize_t plane_size


cdef struct TinyStack:
    # Products `first` to `end` of a stack; see inner/unpacked/tiny_stack.pxi.
    Matrix a[MAX_TINY_SIDE]
    Matrix b[MAX_TINY_SIDE]
    Matrix c[MAX_TINY_SIDE]
    Prologue of_a, of_b  # without shifts
    int m, n
    Py_ssize_t first, end
    float scale
    Mode mode
    float* l0b
    LaneRanges* ranges  # of A and of B


cdef struct Dots:
    # Up to 16 blocks of dot products, each a column of `x` and `y`; see inner/unpacked/dots.pxi.
    Matrix x, y
    Prologue of_x, of_y  # without shifts
    float scale
    LaneRanges* ranges
    float hh[FRACTAL]
    float lh[FRACTAL]
    float hl[FRACTAL]


cdef struct DotSums:
    # The sums of one dot product over its blocks so far. Only termwise uses more than totals[0].
    Mode mode
    float weight  # 1 / s
    Py_ssize_t blocks_left, group_size  # in blocks, of the current group
    float group[3]
    float totals[3]


cdef struct ColumnStatistics:
    # What a scan has found in 16 columns. Zeros, inf and NaN count toward neither magnitude.
    float limit[FRACTAL]  # an input: `largest` is the greatest magnitude below it
    float floor  # an input
    double below_floor[FRACTAL]  # the number of non-zero entries below `floor`
    double deficits[FRACTAL]  # the sum of their distances from it
    double magnitudes[FRACTAL]  # the sum of all magnitudes
    double squares[FRACTAL]  # and of their squares
    float smallest[FRACTAL]
    float largest[FRACTAL]
    unsigned int not_finite[FRACTAL]


cdef struct Kernel:
    # Split and pack the next `fractals` of a transfer.
    void (*pack)(Transfer* transfer, Py_ssize_t fractals, Lookahead* lookahead) noexcept nogil
    # Compute a block's terms in order, and finish `background` between the micro-tiles.
    void (*multiply)(const Block* block, Transfer* background, Lookahead* lookahead) noexcept nogil
    # Without packing: add a product of at most 16 rows to the slice's planes.
    void (*multiply_few_rows)(const Unpacked* product, const Slice* part) noexcept nogil
    # Without packing: write a product whose k is at most 16, and say whether it is all finite.
    bint (*multiply_one_step)(const Unpacked* product) noexcept nogil
    # Without packing: write a stack of tiny products, and say whether they are all finite.
    bint (*multiply_tiny_stack)(const TinyStack* stack) noexcept nogil
    # Without packing: compute the terms of some blocks of dot products.
    void (*multiply_dots)(Dots* dots) noexcept nogil
    # Add those terms to one dot product's sums, block by block, or each to the sums of its own.
    void (*add_dot_blocks)(DotSums* sums, const Dots* dots, bint of_one_dot) noexcept nogil
    # Write finished dot products to a row of C, and say whether they are all finite.
    bint (*write_dots)(DotSums* sums, const Matrix* c) noexcept nogil
    # Round `count` entries, a multiple of 16, to a format. Returns a union of `RoundingFlags`.
    int (*round_entries)(
        float* target, const float* source, Py_ssize_t count, const Rounding* rounding
    ) noexcept nogil
    # Widen `count` FP16 numbers, a multiple of 16.
    void (*widen_entries)(float* target, const uint16_t* source, Py_ssize_t count) noexcept nogil
    # Copy a block of C to a plane.
    void (*read_block)(float* plane, const Matrix* c) noexcept nogil
    # c = (planes[0] * weights[0] + planes[1] * weights[1]) + ...; says whether all of c is finite.
    bint (*write_back)(
        const float** planes, const float* weights, int count, const Matrix* c
    ) noexcept nogil
    # The index of the first of `count` entries whose magnitude is below `threshold`, or `count`.
    Py_ssize_t (*first_below)(
        const float* entries, Py_ssize_t count, float threshold
    ) noexcept nogil
    # Fold up to 16 columns into `statistics`. Stop and return True once all reach `enough`.
    bint (*scan)(const Matrix* columns, float enough, ColumnStatistics* statistics) noexcept nogil
    # Add a matrix's entries to `counts`.
    void (*count_matrix)(const Matrix* x, Counts* counts) noexcept nogil
    # Fold each column's magnitudes into a lane of `strips`, which has a record for each 16 columns.
    void (*track_columns)(const Matrix* x, LaneRanges* strips) noexcept nogil
    # Undo the shifts of A's rows and B's columns in a block of C, with one rounding.
    void (*unshift)(Matrix c, Matrix a_shifts, Matrix b_shifts) noexcept nogil
    # Copy a matrix in any layout to a row-major one of the same shape.
    void (*copy_matrix)(const Matrix* target, const Matrix* source) noexcept nogil


cdef inline Py_ssize_t padded(Py_ssize_t size) noexcept nogil:
    return (size + FRACTAL - 1) // FRACTAL * FRACTAL


cdef inline Py_ssize_t rows_of_plane(Py_ssize_t rows) noexcept nogil:
    """A single row is not padded, since that would put all its sums in a few sets of the cache."""
    return 1 if rows == 1 else padded(rows)


cdef inline int planes_per_word(Storage storage) noexcept nogil:
    return 2 if storage == AS_TWO_HALVES else 1


cdef inline int plane_count(const Splitting* splitting) noexcept nogil:
    return splitting.words * planes_per_word(splitting.storage)


cdef inline bint is_row_major(const Matrix* matrix) noexcept nogil:
    return labs(matrix.column_stride) <= labs(matrix.row_stride)


cdef inline char* entry(const Matrix* matrix, Py_ssize_t row, Py_ssize_t column) noexcept nogil:
    return matrix.data + row * matrix.row_stride + column * matrix.column_stride


cdef inline Matrix transposed_view(Matrix x) noexcept nogil:
    x.rows, x.columns = x.columns, x.rows
    x.row_stride, x.column_stride = x.column_stride, x.row_stride
    return x


cdef inline Matrix submatrix(
    const Matrix* whole, Py_ssize_t row, Py_ssize_t column, Py_ssize_t rows, Py_ssize_t columns
) noexcept nogil:
    """Up to rows x columns entries, from (row, column) on."""
    cdef Matrix part = whole[0]
    if part.data:
        part.data += row * whole.row_stride + column * whole.column_stride
    part.rows = min(rows, whole.rows - row)
    part.columns = min(columns, whole.columns - column)
    return part


cdef inline LaneRanges empty_ranges() noexcept nogil:
    cdef LaneRanges ranges
    cdef int lane
    for lane in range(FRACTAL):
        ranges.least[lane], ranges.greatest[lane] = 0x7fffffff, 0
    return ranges


cdef inline Prologue no_prologue() noexcept nogil:
    return Prologue(NULL, Matrix(NULL, 0, 0, 0, 0, False, 0), 0, 0)


cdef inline Transfer start_transfer(
    Matrix source, Prologue prologue, const Splitting* splitting, LaneRanges* ranges,
    uint16_t* words, Py_ssize_t down, Py_ssize_t across,
) noexcept nogil:
    cdef Transfer transfer
    transfer.source, transfer.prologue, transfer.splitting = source, prologue, splitting
    transfer.ranges = ranges
    transfer.words, transfer.plane_size = words, padded(source.rows) * padded(source.columns)
    transfer.down, transfer.across = down, across
    transfer.row = transfer.column = 0
    transfer.remaining = transfer.plane_size // FRACTAL_SIZE
    return transfer
