from ..contract cimport Kernel, LaneRanges, Splitting
from ..support.arguments cimport Matrices


cdef enum:
    MAX_AXES = 64  # of a NumPy array


cdef class ColumnShifts:
    cdef Matrices matrices
    cdef LaneRanges* strips  # the start of the memory that it owns
    cdef Py_ssize_t strides[MAX_AXES]
    cdef int find(self, const Kernel* kernel, Matrices x, const Splitting* splitting) except -1
