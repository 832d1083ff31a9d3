# The search for an entry of C that small operands harm; _core/policies/harm.py has the reasoning.
#
# Offers HarmTest.
# Uses arguments.pxi, interrupt.pxi.

cdef extern from * nogil:
    uint32_t swap_bytes "__builtin_bswap32" (uint32_t x)


cdef enum:  # see records.Search
    CLEARED = -1
    GAVE_UP = -2
    OUTWEIGHED = -3
    NONE_SMALL = -4


cdef enum:
    ENTRIES_PER_STEP = 16  # of a scan, in the time of one term here
    FEWEST_STEPS = 4096
    STEPS_OF_A_MISS = 16  # only the first terms of each entry are likely to lie in the cache


cdef double ROOM_FOR_ERROR = 1.5  # by which |C| must exceed what |A||B| has to reach


cdef struct Inquiry:
    const Kernel* kernel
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


cdef class HarmTest:
    """An entry is harmed if its excess is over `allowance` times |A||B|, plus `negligible`.

    Floors and reaches are of A's exposures, and of B's. Without reaches, no entry is searched.
    """

    cdef Inquiry blank

    def __cinit__(self, kernel, floors, reaches, double allowance, double negligible):
        self.blank.kernel, self.blank.floors = as_kernel(kernel), floors
        if reaches:
            self.blank.reaches = reaches
        self.blank.allowance, self.blank.negligible, self.blank.item = allowance, negligible, -1

    def search_by_spans(self, a, b, c, Extent of_a, Extent of_b):
        """Return the flat index of the first harmed entry, or a `Search`. `c` may be None."""
        cdef Stack a_stack = Stack(a), b_stack = Stack(b), c_stack = None if c is None else Stack(c)
        cdef const float* entries = NULL if c is None else <float*>c_stack.view.buf
        return self.by_spans(a_stack.matrices(), b_stack.matrices(), entries, of_a, of_b)

    def search_by_lines(self, a, b, c, a_lines, b_lines, double most, Py_ssize_t steps):
        """The same in so many steps, where `most` bounds every excess, and the lines each one."""
        cdef Stack a_stack = Stack(a), b_stack = Stack(b), c_stack = None if c is None else Stack(c)
        cdef Stack of_a = Stack(a_lines), of_b = Stack(b_lines)
        cdef Inquiry inquiry = self.blank
        inquiry.a, inquiry.b = a_stack.matrices(), b_stack.matrices()
        inquiry.a_lines, inquiry.b_lines = of_a.matrices(), of_b.matrices()
        inquiry.most, inquiry.steps_left = most, steps
        return run_search(&inquiry, NULL if c is None else <float*>c_stack.view.buf)

    cdef Py_ssize_t by_spans(
        self, Matrices a, Matrices b, const float* c, Extent of_a, Extent of_b
    ) except? -5:
        cdef double a_floor = self.blank.floors[0], b_floor = self.blank.floors[1]
        if of_a[0] >= a_floor and of_b[0] >= b_floor:
            return NONE_SMALL
        if not self.blank.reaches[0]:
            return CLEARED
        cdef Inquiry inquiry = self.blank
        cdef Py_ssize_t m = a.first.rows, k = a.first.columns, n = b.first.columns
        if of_a[0] < a_floor:
            inquiry.most += k * a_floor * max(of_b[1], b_floor)
        if of_b[0] < b_floor:
            inquiry.most += k * b_floor * max(of_a[1], a_floor)
        inquiry.a, inquiry.b = a, b
        inquiry.steps_left = a.count * (m * k + k * n + m * n) // ENTRIES_PER_STEP + FEWEST_STEPS
        return run_search(&inquiry, c)


cdef Py_ssize_t run_search(Inquiry* inquiry, const float* c) except? -5:
    cdef Interrupt interrupt = no_interrupt_yet()
    cdef Py_ssize_t found
    cdef FloatMode inherited
    with nogil:
        enter_default_mode(&inherited)
        found = search(inquiry, c, &interrupt)
        restore_mode(&inherited)
    raise_pending(&interrupt)
    return found


cdef Py_ssize_t search(Inquiry* inquiry, const float* c, Interrupt* interrupt) noexcept nogil:
    cdef Py_ssize_t size = inquiry.a.count * inquiry.a.first.rows * inquiry.b.first.columns
    cdef Py_ssize_t index = 0, end, verdict
    cdef float safe = ROOM_FOR_ERROR * inquiry.most / inquiry.allowance
    while index < size:
        if index and interrupted(interrupt, True):
            return GAVE_UP
        end = min(index + ENTRIES_BETWEEN_POLLS, size)
        while index < end:
            if c:
                index += inquiry.kernel.first_below(c + index, end - index, safe)
            if index < end:
                verdict = examine(inquiry, index, fabs(c[index]) if c else 0, interrupt)
                if verdict != CLEARED:
                    return verdict
                index += 1
    return CLEARED if inquiry.any_close else OUTWEIGHED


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
        if result * inquiry.allowance >= ROOM_FOR_ERROR * most:
            return CLEARED
    for k in range(inquiry.a_matrix.columns):
        inquiry.steps_left -= 1 if k < FRACTAL else STEPS_OF_A_MISS
        if inquiry.steps_left <= 0 or k % 1024 == 1023 and interrupted(interrupt, True):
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
    cdef Py_ssize_t line = quotient(index, columns), item = quotient(line, rows)
    inquiry.first, inquiry.end = line * columns, (line + 1) * columns
    inquiry.row = line - item * rows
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
