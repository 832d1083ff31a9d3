from libc.stdint cimport int32_t

from ..contract cimport Kernel, Splitting
from ..support.arguments cimport Matrices


cdef enum:
    MAX_AXES = 64  # of a NumPy array


cdef class ColumnShifts:
    cdef Matrices matrices
    cdef int32_t* shifts
    cdef Py_ssize_t strides[MAX_AXES]
    cdef int find(self, const Kernel* kernel, Matrices x, const Splitting* splitting) except -1
