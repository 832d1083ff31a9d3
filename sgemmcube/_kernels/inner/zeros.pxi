# Finding the words that are all zero, whose products need not be computed: the low words of
# numbers that FP16 holds, and most of a sparse matrix.
#
# Offers LiveStrips, find_live_strips, may_skip_zeros, strips_of, end_of_run, trailing_zeros.
# Uses vector.pxi.
#
# A strip is 16 rows of A or columns of B, along the block's k. Its first words nearly always show
# that it is live, so dense blocks pay next to nothing.

cdef extern from * nogil:
    int trailing_zeros "__builtin_ctzll" (uint64_t x)


cdef struct LiveStrips:
    # For each word, a bit for each strip.
    uint32_t of_a[MAX_WORDS]
    uint32_t of_b[MAX_WORDS]


cdef LiveStrips find_live_strips(const Block* block) noexcept nogil:
    cdef LiveStrips live
    cdef int a_words = 0, b_words = 0, index, word
    for index in range(block.term_count):
        a_words = max(a_words, block.terms[index].a_word + 1)
        b_words = max(b_words, block.terms[index].b_word + 1)
    for word in range(a_words):
        live.of_a[word] = live_strips(block, block.a, word, block.a_plane_size)
    for word in range(b_words):
        live.of_b[word] = live_strips(block, block.b, word, block.b_plane_size)
    return live


cdef uint32_t live_strips(
    const Block* block, const uint16_t* words, int word, Py_ssize_t plane_size
) noexcept nogil:
    cdef Py_ssize_t planes = planes_per_word(block.storage), size = FRACTAL * block.depth
    cdef const uint16_t* plane = words + word * planes * plane_size
    cdef const uint16_t* end = plane + plane_size
    cdef uint32_t live = 0, strip = 1
    if not block.all_finite:
        return ~live
    while plane < end:
        if has_words(plane, size) or planes > 1 and has_words(plane + plane_size, size):
            live |= strip
        plane, strip = plane + size, strip << 1
    return live


cdef inline bint has_words(const uint16_t* words, Py_ssize_t count) noexcept nogil:
    """A word of -0 counts too. The residuals of exact numbers are +0."""
    cdef Py_ssize_t pair
    for pair in range(count // (4 * LANES)):
        if any_lane(bits_of(load(words)) | bits_of(load(words + 2 * LANES))):
            return True
        words += 4 * LANES
    return False


cdef inline bint may_skip_zeros(const Term* term) noexcept nogil:
    """Whether a block product of zero would do no more than clear a fresh target."""
    return not (term.carried or term.running_sum)


cdef inline uint32_t strips_of(size_t first, size_t count) noexcept nogil:
    """Those that hold `count` lines from `first` on."""
    return (<uint64_t>2 << (first + count - 1) // FRACTAL) - (<uint64_t>1 << first // FRACTAL)


cdef inline Py_ssize_t end_of_run(uint32_t live, size_t line) noexcept nogil:
    """Where the first strip starts that is live if this line's is not, or the other way round."""
    cdef uint64_t later = live >> line // FRACTAL
    cdef uint64_t unlike = ~later if later & 1 else later | <uint64_t>1 << 32
    return (line // FRACTAL + trailing_zeros(unlike)) * FRACTAL
