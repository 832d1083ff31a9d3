"""Clearing all of C at once, from the means and variances of the operands' magnitudes.

Take the magnitudes x of a row of A and y of a column of B, each divided by their mean. Their
covariance is at least -sd(x)·sd(y), so the entry's |A||B| is at least k·(1 - sd(x)·sd(y)).
An effective magnitude exceeds the true one by at most its *deficit*, its distance below the floor.
So the extra error bound is at most k·(mean deficit of x · max y + max x · mean deficit of y).

That settles dense data near the floor, whose entries would each need many terms to be cleared.
"""

from libc.math cimport INFINITY, sqrt

from ..contract cimport ColumnStatistics
from ..support.arguments cimport each_transposed
from ..support.interrupt cimport Interrupt, raise_pending, start_polling
from ..support.system cimport FloatMode, enter_default_mode, restore_mode
from .scans cimport scan_strip


cdef double MARGIN = 1.01  # for the scan's sums, which run in FP32 over up to 2**14 rows


cdef struct Operand:
    Matrices columns  # the rows of A, or the columns of B
    double floor
    Py_ssize_t scanned, total
    # The worst so far, each as a multiple of its own column's mean magnitude.
    double deviation, mean_deficit, largest


cdef int moments_rule_out_loss(
    const Kernel* kernel, Matrices a, Matrices b, const double* floors, double allowance
) except -1:
    """Say whether no entry loses accuracy, and no row or column lies wholly below the window."""
    cdef Operand x = unscanned(each_transposed(a), floors[0]), y = unscanned(b, floors[1])
    cdef Interrupt interrupt = start_polling()
    cdef bint is_clear = True
    cdef FloatMode inherited
    with nogil:
        enter_default_mode(&inherited)
        # The operands take turns, so that data which will fail mostly do so in the first strips.
        while is_clear and (x.scanned < x.total or y.scanned < y.total):
            is_clear = (
                scan_next_strip(kernel, &x, &interrupt) and scan_next_strip(kernel, &y, &interrupt)
                and MARGIN * (x.mean_deficit * y.largest + x.largest * y.mean_deficit)
                <= allowance * (1 - x.deviation * y.deviation)
            )
        restore_mode(&inherited)
    raise_pending(&interrupt)
    return is_clear


cdef inline Operand unscanned(Matrices columns, double floor) noexcept:
    return Operand(columns, floor, 0, columns.count * columns.first.columns, 0, 0, 0)


cdef bint scan_next_strip(const Kernel* kernel, Operand* x, Interrupt* interrupt) noexcept nogil:
    """Return False at a column that is not finite, or lies wholly below the floor."""
    if x.scanned == x.total:
        return True
    cdef ColumnStatistics strip
    cdef Py_ssize_t k = x.columns.first.rows, column
    cdef Py_ssize_t count = scan_strip(
        kernel, &x.columns, x.scanned, NULL, x.floor, INFINITY, &strip, interrupt
    )
    cdef double total, variance
    x.scanned += count
    for column in range(count):
        if strip.not_finite[column] or 0 < strip.largest[column] < x.floor:
            return False
        total = strip.magnitudes[column]
        if total:
            variance = MARGIN * k * strip.squares[column] / (total * total) - 1
            if not variance < INFINITY:  # the squares have overflowed
                return False
            x.deviation = max(x.deviation, sqrt(variance))
            x.mean_deficit = max(x.mean_deficit, strip.deficits[column] / total)
            x.largest = max(x.largest, k * <double>strip.largest[column] / total)
    return not interrupt.raised
