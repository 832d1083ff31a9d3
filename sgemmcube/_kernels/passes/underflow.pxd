# The search for accuracy loss, as the driver calls it after a small product; and what
# misses.pyx shares with it.

from libc.stdint cimport uint32_t
from libc.string cimport memcpy, memset

from ..constants cimport Verdict
from ..contract cimport Kernel, Matrix, entry
from ..support.arguments cimport MagnitudeRange, Matrices, Stack
from ..support.system cimport swap_bytes


cdef struct LossCriterion:  # see _arithmetic.underflow.LossCriterion
    double floors[2]  # of A's window, and of B's
    double max_ratios[2]
    double allowance, negligible


cdef struct Finding:
    Verdict verdict
    Py_ssize_t index  # the flat one of the entry of C, if the verdict is LOSS_FOUND


cdef class LossSearch:
    cdef LossCriterion criterion
    cdef bint searches_entries

    cdef Finding search_within(
        self, const Kernel* kernel, Matrices a, Matrices b, Matrices c,
        MagnitudeRange of_a, MagnitudeRange of_b,
    ) except *


cdef inline Matrices matrices_if_any(Stack c):
    cdef Matrices none
    memset(&none, 0, sizeof(none))
    return none if c is None else c.matrices()


cdef inline double value_at(const Matrix* matrix, Py_ssize_t row, Py_ssize_t column) noexcept nogil:
    cdef uint32_t bits
    cdef float x
    memcpy(&bits, entry(matrix, row, column), sizeof(bits))
    if matrix.byte_swapped:
        bits = swap_bytes(bits)
    memcpy(&x, &bits, sizeof(x))
    return x
