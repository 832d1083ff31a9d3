# The ways to split FP64 entries into INT8 words.
#
# Offers RUN, Run, Splitter, nearest_integer, residue, split_into_ceilings, split_into_residues,
#   split_into_slices.
# Uses no other file.

cdef enum:
    RUN = 1024


cdef struct Run:
    # Up to RUN entries, which a splitter may overwrite; and scratch space.
    double entries[RUN]
    double high_parts[RUN]
    int shifts[RUN]


cdef struct Splitter:
    # Word i of an entry, plus `bias`, goes to words[i * plane_size + entry].
    void (*split)(Splitter how, Run* run, int count, uint8_t* words) noexcept nogil
    int planes, bias
    Py_ssize_t plane_size
    int bits  # of a slice
    bint to_nearest  # or else a slice is rounded toward zero
    const double* moduli


cdef inline double nearest_integer(double x) noexcept nogil:
    """Round |x| < 2**51, with ties to even. Unlike `rint`, this is two instructions on any CPU."""
    cdef double no_fraction = 1.5 * (1LL << 52)
    return x + no_fraction - no_fraction


cdef inline double residue(double x, double modulus) noexcept nogil:
    """The residue in [-modulus/2, modulus/2) of an integer |x| < 2**50.

    The added quarter keeps every quotient further from a tie than its rounding errors can move it.
    """
    return x - modulus * nearest_integer((x + 0.25) * (1 / modulus))


cdef void split_into_ceilings(Splitter how, Run* run, int count, uint8_t* words) noexcept nogil:
    """One word: the magnitude, at most 127, rounded up."""
    cdef int i
    cdef double size, nearest
    for i in range(count):
        size = fabs(run.entries[i])
        nearest = nearest_integer(size)
        words[i] = <int>nearest + (nearest < size) + how.bias


cdef void split_into_slices(Splitter how, Run* run, int count, uint8_t* words) noexcept nogil:
    """The leading digits of a fraction in base 2**bits, each the rounding of what is left."""
    cdef double base = 1 << how.bits, rest
    cdef int plane, i, digit
    for plane in range(how.planes):
        for i in range(count):
            rest = run.entries[i] * base
            digit = <int>(nearest_integer(rest) if how.to_nearest else rest)
            run.entries[i] = rest - digit
            words[plane * how.plane_size + i] = digit + how.bias


cdef void split_into_residues(Splitter how, Run* run, int count, uint8_t* words) noexcept nogil:
    """The residues of the integer part. That may reach 2**84, so it is taken as two digits."""
    cdef double base = 1LL << 42, whole, modulus, base_residue
    cdef int plane, i
    for i in range(count):
        whole = trunc(run.entries[i])
        run.high_parts[i] = nearest_integer(whole / base)
        run.entries[i] = whole - run.high_parts[i] * base
    for plane in range(how.planes):
        modulus = how.moduli[plane]
        base_residue = residue(base, modulus)
        for i in range(count):
            whole = run.high_parts[i] * base_residue + run.entries[i]
            words[plane * how.plane_size + i] = <int>residue(whole, modulus) + how.bias
