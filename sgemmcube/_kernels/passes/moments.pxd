from ..contract cimport Kernel
from ..support.arguments cimport Matrices


cdef int moments_rule_out_loss(
    const Kernel* kernel, Matrices a, Matrices b, const double* floors, double allowance
) except -1
