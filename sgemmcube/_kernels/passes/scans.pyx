"""The scans of the range policies, over the columns of a stack."""

from libc.math cimport INFINITY
from libc.string cimport memset

from ..constants cimport FRACTAL
from ..contract cimport Matrix, submatrix
from ..support.arguments cimport Stack, as_kernel, matrix_at
from ..support.interrupt cimport ROWS_BETWEEN_POLLS, interrupted, raise_pending, start_polling


def column_statistics(
    kernel, x, const float[::1] limits, float floor,
    float[::1] smallest, float[::1] largest, char[::1] not_finite, double[::1] below_floor,
):
    """Fill the flattened arrays of a `ColumnStatistics`, for the columns of a stack."""
    cdef const Kernel* table = as_kernel(kernel)
    cdef Stack stack = Stack(x)
    cdef Matrices matrices = stack.matrices()
    cdef Interrupt interrupt = start_polling()
    cdef ColumnStatistics statistics
    cdef Py_ssize_t first = 0, count, column
    with nogil:
        while first < largest.shape[0] and not interrupt.raised:
            count = scan_strip(
                table, &matrices, first, &limits[first], floor, INFINITY, &statistics, &interrupt
            )
            for column in range(count):
                smallest[first + column] = statistics.smallest[column]
                largest[first + column] = statistics.largest[column]
                not_finite[first + column] = statistics.not_finite[column] != 0
                below_floor[first + column] = statistics.below_floor[column]
            first += count
    raise_pending(&interrupt)


def first_column_below(kernel, x, float floor):
    """The flat index of a stack's first non-zero column that lies wholly below `floor`, or -1.

    One of a column's first entries nearly always reaches the floor, so this seldom reads much.
    """
    cdef const Kernel* table = as_kernel(kernel)
    cdef Stack stack = Stack(x)
    cdef Matrices matrices = stack.matrices()
    cdef Interrupt interrupt = start_polling()
    cdef ColumnStatistics statistics
    cdef Py_ssize_t first = 0, found = -1, count, column
    cdef Py_ssize_t columns = matrices.count * matrices.first.columns
    with nogil:
        while first < columns and found < 0 and not interrupt.raised:
            count = scan_strip(table, &matrices, first, NULL, 0, floor, &statistics, &interrupt)
            for column in reversed(range(count)):
                if 0 < statistics.largest[column] < floor and not statistics.not_finite[column]:
                    found = first + column
            first += count
    raise_pending(&interrupt)
    return found


cdef Py_ssize_t scan_strip(
    const Kernel* kernel, const Matrices* matrices, Py_ssize_t first, const float* limits,
    float floor, float enough, ColumnStatistics* statistics, Interrupt* interrupt,
) noexcept nogil:
    """Scan up to 16 columns, from the flat index `first` on, and return how many they were."""
    cdef Matrix matrix = matrix_at(matrices, first // matrices.first.columns), strip
    cdef Py_ssize_t column = first % matrix.columns, row = 0, lane
    cdef Py_ssize_t count = min(FRACTAL, matrix.columns - column)
    cdef bint wanted = False
    memset(statistics, 0, sizeof(ColumnStatistics))
    statistics.floor = floor
    for lane in range(count):
        statistics.smallest[lane] = INFINITY
        statistics.limit[lane] = limits[lane] if limits else INFINITY
        wanted |= statistics.limit[lane] > 0
    while wanted and row < matrix.rows and not interrupted(interrupt, True):
        strip = submatrix(&matrix, row, column, ROWS_BETWEEN_POLLS, FRACTAL)
        if kernel.scan(&strip, enough, statistics):
            break
        row += strip.rows
    return count
