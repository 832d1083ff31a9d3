# The scans of the range policies, each one pass on the calling thread.
#
# Offers column_extremes, first_faint_column.
# Uses arguments.pxi, interrupt.pxi.

def column_extremes(
    kernel, x, const float[::1] limits, float floor,
    float[::1] smallest, float[::1] largest, char[::1] not_finite, double[::1] below_floor,
):
    """Fill the arrays of `scans.Extremes`, flattened, for the columns of a stack."""
    cdef const Kernel* table = as_kernel(kernel)
    cdef Stack stack = Stack(x)
    cdef Matrices matrices = stack.matrices()
    cdef Interrupt interrupt = no_interrupt_yet()
    cdef Extremes extremes
    cdef Py_ssize_t first = 0, count, column
    with nogil:
        while first < largest.shape[0] and not interrupt.raised:
            count = scan_strip(
                table, &matrices, first, &limits[first], floor, INFINITY, &extremes, &interrupt
            )
            for column in range(count):
                smallest[first + column] = extremes.smallest[column]
                largest[first + column] = extremes.largest[column]
                not_finite[first + column] = extremes.not_finite[column] != 0
                below_floor[first + column] = extremes.below_floor[column]
            first += count
    raise_pending(&interrupt)


def first_faint_column(kernel, x, float floor):
    """The flat index of a stack's first non-zero column that lies wholly below `floor`, or -1.

    A column's first entries nearly always clear it, so this seldom reads much.
    """
    cdef const Kernel* table = as_kernel(kernel)
    cdef Stack stack = Stack(x)
    cdef Matrices matrices = stack.matrices()
    cdef Interrupt interrupt = no_interrupt_yet()
    cdef Extremes extremes
    cdef Py_ssize_t first = 0, found = -1, count, column
    cdef Py_ssize_t columns = matrices.count * matrices.first.columns
    with nogil:
        while first < columns and found < 0 and not interrupt.raised:
            count = scan_strip(table, &matrices, first, NULL, 0, floor, &extremes, &interrupt)
            for column in reversed(range(count)):
                if 0 < extremes.largest[column] < floor and not extremes.not_finite[column]:
                    found = first + column
            first += count
    raise_pending(&interrupt)
    return found


cdef Py_ssize_t scan_strip(
    const Kernel* kernel, const Matrices* matrices, Py_ssize_t first, const float* limits,
    float floor, float enough, Extremes* extremes, Interrupt* interrupt,
) noexcept nogil:
    """Scan up to 16 columns, from the flat index `first` on, and return how many they were."""
    cdef Matrix matrix = matrix_at(matrices, first // matrices.first.columns), strip
    cdef Py_ssize_t column = first % matrix.columns, row = 0, lane
    cdef Py_ssize_t count = min(FRACTAL, matrix.columns - column)
    cdef bint wanted = False
    memset(extremes, 0, sizeof(Extremes))
    extremes.floor = floor
    for lane in range(count):
        extremes.smallest[lane] = INFINITY
        extremes.limit[lane] = limits[lane] if limits else INFINITY
        wanted |= extremes.limit[lane] > 0
    while wanted and row < matrix.rows and not interrupted(interrupt, True):
        strip = submatrix(&matrix, row, column, ROWS_BETWEEN_POLLS, FRACTAL)
        if kernel.scan(&strip, enough, extremes):
            break
        row += strip.rows
    return count
