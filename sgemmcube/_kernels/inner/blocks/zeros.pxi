# Finding the strips of words that are all zero, whose products need not be computed: the low words
# of numbers that FP16 holds exactly, and most of a sparse matrix.
#
# Offers trailing_zeros, NonzeroStrips, find_nonzero_strips, may_skip_zeros, strips_of, end_of_run.
# Uses floats.pxi.
#
# A strip is 16 rows of A or 16 columns of B, along the block's k. In a dense block the first words
# of a strip nearly always show that it is non-zero, so the search costs almost nothing.

cdef extern from * nogil:
    int trailing_zeros "__builtin_ctzll" (uint64_t x)


cdef struct NonzeroStrips:
    # For each word, a bit for each strip.
    uint32_t of_a[MAX_WORDS]
    uint32_t of_b[MAX_WORDS]


cdef NonzeroStrips find_nonzero_strips(const Block* block) noexcept nogil:
    cdef NonzeroStrips nonzero
    cdef int a_words = 0, b_words = 0, index, word
    for index in range(block.term_count):
        a_words = max(a_words, block.terms[index].a_word + 1)
        b_words = max(b_words, block.terms[index].b_word + 1)
    for word in range(a_words):
        nonzero.of_a[word] = nonzero_strips(block, block.a, word, block.a_plane_size)
    for word in range(b_words):
        nonzero.of_b[word] = nonzero_strips(block, block.b, word, block.b_plane_size)
    return nonzero


cdef uint32_t nonzero_strips(
    const Block* block, const uint16_t* words, int word, Py_ssize_t plane_size
) noexcept nogil:
    cdef Py_ssize_t planes = planes_per_word(block.storage), size = FRACTAL * block.depth
    cdef const uint16_t* plane = words + word * planes * plane_size
    cdef const uint16_t* end = plane + plane_size
    cdef uint32_t nonzero = 0, strip = 1
    if not block.all_finite:
        return ~nonzero
    while plane < end:
        if any_nonzero(plane, size) or planes > 1 and any_nonzero(plane + plane_size, size):
            nonzero |= strip
        plane, strip = plane + size, strip << 1
    return nonzero


cdef inline bint any_nonzero(const uint16_t* words, Py_ssize_t count) noexcept nogil:
    """A word of -0 counts as non-zero, at no loss: the residuals of exact numbers are +0."""
    cdef Py_ssize_t pair
    for pair in range(count // (4 * LANES)):
        if any_lane(bits_of(load(words)) | bits_of(load(words + 2 * LANES))):
            return True
        words += 4 * LANES
    return False


cdef inline bint may_skip_zeros(const Term* term) noexcept nogil:
    """Whether a block product of zero would at most clear the target, and so can be skipped."""
    return not (term.carried or term.running_sum)


cdef inline uint32_t strips_of(size_t first, size_t count) noexcept nogil:
    """A bit for each strip that holds one of `count` rows or columns from `first` on."""
    return (<uint64_t>2 << (first + count - 1) // FRACTAL) - (<uint64_t>1 << first // FRACTAL)


cdef inline Py_ssize_t end_of_run(uint32_t nonzero, size_t row) noexcept nogil:
    """The first row of the next strip that differs from this row's strip in being zero or not."""
    cdef uint64_t later = nonzero >> row // FRACTAL
    cdef uint64_t unlike = ~later if later & 1 else later | <uint64_t>1 << 32
    return (row // FRACTAL + trailing_zeros(unlike)) * FRACTAL
