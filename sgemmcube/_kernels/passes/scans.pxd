from ..contract cimport ColumnStatistics, Kernel
from ..support.arguments cimport Matrices
from ..support.interrupt cimport Interrupt


cdef Py_ssize_t scan_strip(
    const Kernel* kernel, const Matrices* matrices, Py_ssize_t first, const float* limits,
    float floor, float enough, ColumnStatistics* statistics, Interrupt* interrupt,
) noexcept nogil
