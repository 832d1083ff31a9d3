# The search for accuracy loss, as the driver calls it after a small product.

from ..constants cimport Verdict
from ..contract cimport Kernel
from ..support.arguments cimport MagnitudeRange, Matrices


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
