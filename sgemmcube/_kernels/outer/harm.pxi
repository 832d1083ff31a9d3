# The search for an entry of C that small operands harm; _core/policies/harm.py has the reasoning.
#
# Offers first_harmed.
# Uses arguments.pxi, interrupt.pxi, modes.pxi.

cdef extern from * nogil:
    uint32_t swap_bytes "__builtin_bswap32" (uint32_t x)


cdef enum:
    CLEARED = -1
    GAVE_UP = -2
    OUTWEIGHED = -3
    SIEVE = 32  # entries of C that are passed over together


cdef struct Inquiry:
    Matrices a, b
    Matrices a_lines, b_lines  # FP32 pairs: a line's excess, and its greatest magnitude
    double floors[2]
    double reaches[2]
    double allowance, negligible, most
    Py_ssize_t steps_left
    bint any_close  # that was not cleared before its last term

    # The row under inquiry, which holds the entries of C from `first` to `end`.
    Py_ssize_t first, end, item
    Matrix a_matrix, b_matrix, a_line, b_line
    Py_ssize_t row


def first_harmed(test, a, b, const float[::1] c, lines, double most, Py_ssize_t steps):
    """The flat index of the first harmed entry; -1 if none is; -2 if `steps` did not tell.

    It is -3 if, what is more, every entry of |A||B| outweighs the most that its excess can be.
    `most` bounds every entry's excess, and `lines`, if given, each one's. `c` may be None.
    """
    cdef Stack a_stack = Stack(a), b_stack = Stack(b), a_lines, b_lines
    cdef Interrupt interrupt = no_interrupt_yet()
    cdef Inquiry inquiry
    memset(&inquiry, 0, sizeof(inquiry))
    inquiry.a, inquiry.b, inquiry.item = a_stack.matrices(), b_stack.matrices(), -1
    if lines is not None:
        a_lines, b_lines = Stack(lines[0]), Stack(lines[1])
        inquiry.a_lines, inquiry.b_lines = a_lines.matrices(), b_lines.matrices()
    inquiry.floors, inquiry.reaches = test.floors, test.reaches
    inquiry.allowance, inquiry.negligible = test.allowance, test.negligible
    inquiry.most, inquiry.steps_left = most, steps
    cdef const float* entries = NULL
    if c is not None:
        entries = &c[0]
    cdef Py_ssize_t found
    with nogil:
        found = search(&inquiry, entries, &interrupt)
    raise_pending(&interrupt)
    return found


cdef Py_ssize_t search(Inquiry* inquiry, const float* c, Interrupt* interrupt) noexcept nogil:
    cdef Py_ssize_t size = inquiry.a.count * inquiry.a.first.rows * inquiry.b.first.columns
    cdef Py_ssize_t first = 0, index, verdict
    cdef float safe = 2 * inquiry.most / inquiry.allowance  # with room for C's own error
    while first < size:
        if first % ROWS_BETWEEN_POLLS == 0 and interrupted(interrupt, True):
            return GAVE_UP
        if not (c and first + SIEVE <= size and none_below(c + first, safe)):
            for index in range(first, min(first + SIEVE, size)):
                if not c or fabs(c[index]) < safe:
                    verdict = examine(inquiry, index, fabs(c[index]) if c else 0, interrupt)
                    if verdict != CLEARED:
                        return verdict
        first += SIEVE
    return CLEARED if inquiry.any_close else OUTWEIGHED


cdef inline bint none_below(const float* c, float size) noexcept nogil:
    cdef int below = 0, index
    for index in range(SIEVE):
        below |= (c[index] < size) & (c[index] > -size)
    return not below


cdef inline Py_ssize_t examine(
    Inquiry* inquiry, Py_ssize_t index, double result, Interrupt* interrupt
) noexcept nogil:
    """Add up |a||b| until it outweighs the most that the excess can be, or else to its end."""
    if index >= inquiry.end:
        turn_to(inquiry, index)
    cdef Py_ssize_t row = inquiry.row, column = index - inquiry.first, k
    cdef double most = inquiry.most, sizes = 0, excess = 0, x, y
    if inquiry.a_line.data:
        most = (
            size_at(&inquiry.a_line, 0, row) * size_at(&inquiry.b_line, 1, column)
            + size_at(&inquiry.a_line, 1, row) * size_at(&inquiry.b_line, 0, column)
        )
        if result * inquiry.allowance >= 2 * most:
            return CLEARED
    for k in range(inquiry.a_matrix.columns):
        inquiry.steps_left -= 1
        if inquiry.steps_left % ROWS_BETWEEN_POLLS == 0:
            if inquiry.steps_left <= 0 or interrupted(interrupt, True):
                return GAVE_UP
        x, y = size_at(&inquiry.a_matrix, row, k), size_at(&inquiry.b_matrix, k, column)
        sizes += x * y
        if not sizes * inquiry.allowance < most:
            return CLEARED
        if x * y != 0 and (x < inquiry.floors[0] or y < inquiry.floors[1]):
            excess += exposure(inquiry, 0, x) * exposure(inquiry, 1, y) - x * y
    inquiry.any_close = True
    return index if excess > inquiry.allowance * sizes + inquiry.negligible else CLEARED


cdef void turn_to(Inquiry* inquiry, Py_ssize_t index) noexcept nogil:
    cdef Py_ssize_t rows = inquiry.a.first.rows, columns = inquiry.b.first.columns
    cdef Py_ssize_t line = index // columns, item = line // rows
    inquiry.first, inquiry.end, inquiry.row = line * columns, (line + 1) * columns, line % rows
    if item != inquiry.item:
        inquiry.item = item
        inquiry.a_matrix = matrix_at(&inquiry.a, item)
        inquiry.b_matrix = matrix_at(&inquiry.b, item)
        inquiry.a_line = matrix_at(&inquiry.a_lines, item)
        inquiry.b_line = matrix_at(&inquiry.b_lines, item)


cdef inline double size_at(const Matrix* matrix, Py_ssize_t row, Py_ssize_t column) noexcept nogil:
    cdef uint32_t bits
    cdef float x
    memcpy(&bits, entry(matrix, row, column), sizeof(bits))
    if matrix.byte_swapped:
        bits = swap_bytes(bits)
    memcpy(&x, &bits, sizeof(x))
    return fabs(x)


cdef inline double exposure(const Inquiry* inquiry, int operand, double x) noexcept nogil:
    if x >= inquiry.floors[operand]:
        return x
    cdef uint64_t units = <uint64_t>(x * 2.0**24)  # of FP16's least subnormal
    if units == x * 2.0**24 and units < (units & -units) << 11:
        return x  # the high word holds it all
    return min(x * inquiry.reaches[operand], inquiry.floors[operand])
