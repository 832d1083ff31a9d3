# What the driver and a kernel agree on. The driver knows threads and the loops over blocks; a
# kernel knows vectors and all that happens inside one block.
#
# Layouts. A fractal is 16 x 16 entries, row by row, padded with zeros.
#   L1 holds planes of 16-bit entries: one for each word, or two for a TF32 one. A's fractals run
#      along k first (the vendor's zZ), and so do B's (zN).
#   L0A and L0B hold the same words widened to FP32, in the order that the microkernel reads them.
#      The unpacked routes use them too, to keep off a thread's stack, which may be small.
#   Sums of block products are FP32 planes, cut into columns one vector wide. A plane of
#      rows x columns takes at most padded(rows) * padded(columns) entries.

from libc.stdint cimport int32_t, uint16_t
from libc.stdlib cimport labs


cdef enum:
    FRACTAL = 16
    FRACTAL_SIZE = 256
    MAX_WORDS = 3
    MAX_TERMS = 9
    MAX_LENGTH = 32  # of an engine's step
    MAX_DEPTH = 128  # of one call's share of k: L0B then fits a first-level cache
    MAX_SIDE = 512  # of a packed block: a bit for each fractal then fits 32
    MAX_PANEL = 48  # the widest micro-tile of any instruction set, and a multiple of the others
    L0B_SIZE = 2 * MAX_DEPTH * MAX_PANEL  # entries
    MAX_TINY_SIDE = 16
    MAX_TINY_ENTRIES = 64  # of each C
    MAX_WORDS_OF_ROWS = 4096  # of A, in one call's share of a product with few rows
    EXPOSURE_LIFT = 36  # see inner/exposure.pxi
    CACHE_LINE = 64
    STRETCH = 4 * CACHE_LINE


cdef struct Matrix:
    # A view of an array: an operand is FP32 or FP16. Strides are in bytes; nothing need be aligned.
    char* data
    Py_ssize_t rows, columns
    Py_ssize_t row_stride, column_stride
    bint byte_swapped
    int entry_size


cdef enum Mode:  # in the order of _arithmetic.MODES
    TERMWISE
    ELEMENTWISE
    REORDERED


# These enumerations are in the order of those in records.py.

cdef enum Direction:
    TO_NEAREST
    TOWARD_ZERO
    TIES_AWAY


cdef enum Storage:  # of a word in L1
    AS_FP16
    AS_UPPER_HALF  # of its FP32 bits
    AS_TWO_HALVES


cdef enum Summation:
    CHAIN
    TREE
    FUSED
    FUSED_AS_MI300X


cdef enum Path:  # the quickest way to an engine's bits; see inner/engine.pxi
    CUBE
    SEQUENTIAL
    IN_FLOATS
    IN_INTEGERS
    IN_DOUBLES


cdef enum Findings:
    CHANGED = 1
    NOT_FINITE = 2


cdef struct Rounding:
    # Of FP32 numbers to a word format.
    Direction direction
    int precision
    float least_normal
    float limit  # the least magnitude that overflows


cdef struct Exposure:  # see _arithmetic/exposure.py
    float floor, reach
    float weight  # of the plain magnitude


cdef struct Splitting:
    int words
    float scale  # s, applied to each residual
    Storage storage
    Rounding rounding
    bint saturate, signs_only
    Exposure exposure  # if it has a floor, the two words are magnitudes: see inner/exposure.pxi
    float ceiling  # below which no word overflows
    float band_floor, band_ceiling  # shifted entries outside [floor, ceiling) count as zero


cdef struct Lookahead:
    # Stretches of memory that the next blocks will read. A block's rows are too short for the CPU
    # to see them coming, and a burst of prefetches would stall it: so a kernel asks for a stretch
    # now and then, as it works.
    const char** next
    const char** end
    Py_ssize_t per_fractal  # packed; a kernel also takes one per fractal step


cdef struct Span:
    # The bits of the magnitudes that have been split, lane by lane. `least` holds their sum with
    # INT32_MAX, which puts zero last.
    int32_t least[FRACTAL]
    int32_t greatest[FRACTAL]


cdef struct Transfer:
    # The splitting and packing of one block into L1, which may be done a few fractals at a time.
    Matrix source
    Matrix shifts  # int32 exponents, constant along k; no data unless the policy is "rescale"
    const Splitting* splitting
    Span* span
    uint16_t* words
    Py_ssize_t plane_size
    Py_ssize_t down, across  # the fractal at (row, column) is at row * down + column * across
    Py_ssize_t row, column  # of the next fractal to pack
    Py_ssize_t remaining


cdef struct Engine:  # see sgemmcube.Engine
    Path path
    Summation summation
    int length
    int fraction_bits  # 0 if no term is cut
    double floor  # as a power of two
    int result_bits
    bint toward_zero, accumulator_after, flush
    float least_normal  # of the words


cdef struct Term:
    # One product of word planes:  target += weight * (carried + A[a_word] B[b_word]),
    # where the bracket is the engine's work. A missing plane counts as +0.
    int a_word, b_word
    float weight
    const float* carried
    float* target
    bint fresh  # if so, `target` counts as +0 too
    float* running_sum  # if given, `target` is then added to it


cdef struct Block:
    Py_ssize_t rows, columns, depth  # depth is a multiple of 16, at most MAX_DEPTH
    const uint16_t* a  # in L1
    const uint16_t* b
    Py_ssize_t a_plane_size, b_plane_size
    float* l0a  # a_plane_size entries a word; twice that for an engine with fraction bits
    float* l0b
    Storage storage
    bint all_finite  # of the words, if that is known: only then is zero times a word zero
    Engine engine
    int term_count
    Term terms[MAX_TERMS]


cdef struct Unpacked:
    # A product by the default scheme and engine, which is not packed; see inner/terms.pxi.
    Matrix a, b, c
    bint transposed  # if so, `a` is the user's B
    float scale, weight  # s and 1 / s
    Mode mode
    float* l0b
    Span* spans  # of A and of B


cdef struct Slice:
    # Where such a product lies along a longer k, within one group, and what lasts between them.
    Py_ssize_t block_depth, left_in_block
    bint ends_k
    float* l0a  # two words for each entry of A, with k padded
    float* carried  # three planes of accumulators, +0 between blocks
    float* sums  # a plane for each of the mode's sums
    Py_ssize_t plane_size


cdef struct TinyStack:
    # Products `first` to `end` of a stack; see inner/tiny.pxi.
    Matrix a[MAX_TINY_SIDE]
    Matrix b[MAX_TINY_SIDE]
    Matrix c[MAX_TINY_SIDE]
    int m, n
    Py_ssize_t first, end
    float scale
    Mode mode
    float* l0b
    Span* spans  # of A and of B


cdef struct Dots:
    # Up to 16 blocks of dot products, each a column of `x` and `y`; see inner/dot.pxi.
    Matrix x, y
    float scale
    Span* spans
    float hh[FRACTAL]
    float lh[FRACTAL]
    float hl[FRACTAL]


cdef struct Extremes:
    # Of each of 16 columns. Zeros, inf and NaN count toward neither magnitude.
    float limit[FRACTAL]  # given: `largest` stays below it
    float floor  # given
    double below_floor[FRACTAL]  # how many
    float smallest[FRACTAL]
    float largest[FRACTAL]
    unsigned int not_finite[FRACTAL]


cdef struct Kernel:
    # Split and pack the next `fractals` of a transfer.
    void (*pack)(Transfer* transfer, Py_ssize_t fractals, Lookahead* lookahead) noexcept nogil
    # Compute a block's terms in order, and finish `background` between the micro-tiles.
    void (*multiply)(const Block* block, Transfer* background, Lookahead* lookahead) noexcept nogil
    # Without packing: add a product of at most 16 rows to the slice's planes.
    void (*multiply_rows)(const Unpacked* product, const Slice* part) noexcept nogil
    # Without packing: write a product whose k is at most 16, and say whether it is all finite.
    bint (*multiply_step)(const Unpacked* product) noexcept nogil
    # The same for a stack of tiny products.
    bint (*multiply_tiny)(const TinyStack* stack) noexcept nogil
    # Without packing: compute the terms of some blocks of dot products.
    void (*multiply_dots)(Dots* dots) noexcept nogil
    # Round `count` entries, a multiple of 16, to a format. Returns a union of `Findings`.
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
    # The index of the first of `count` entries whose magnitude is below `size`, or else `count`.
    Py_ssize_t (*first_below)(const float* entries, Py_ssize_t count, float size) noexcept nogil
    # Fold up to 16 columns into `extremes`. Stops, and says so, once each has reached `enough`.
    bint (*scan)(const Matrix* columns, float enough, Extremes* extremes) noexcept nogil


cdef inline Py_ssize_t padded(Py_ssize_t size) noexcept nogil:
    return (size + FRACTAL - 1) // FRACTAL * FRACTAL


cdef inline Py_ssize_t rows_of_plane(Py_ssize_t rows) noexcept nogil:
    """A single row has no padding, which would put all its sums in a few sets of the cache."""
    return 1 if rows == 1 else padded(rows)


cdef inline int planes_per_word(Storage storage) noexcept nogil:
    return 2 if storage == AS_TWO_HALVES else 1


cdef inline int plane_count(const Splitting* splitting) noexcept nogil:
    return splitting.words * planes_per_word(splitting.storage)


cdef inline bint lies_by_rows(const Matrix* matrix) noexcept nogil:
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


cdef inline Span empty_span() noexcept nogil:
    cdef Span span
    cdef int lane
    for lane in range(FRACTAL):
        span.least[lane], span.greatest[lane] = 0x7fffffff, 0
    return span


cdef inline Transfer start_transfer(
    Matrix source, Matrix shifts, const Splitting* splitting, Span* span, uint16_t* words,
    Py_ssize_t down, Py_ssize_t across,
) noexcept nogil:
    cdef Transfer transfer
    transfer.source, transfer.shifts, transfer.splitting = source, shifts, splitting
    transfer.span = span
    transfer.words, transfer.plane_size = words, padded(source.rows) * padded(source.columns)
    transfer.down, transfer.across = down, across
    transfer.row = transfer.column = 0
    transfer.remaining = transfer.plane_size // FRACTAL_SIZE
    return transfer
