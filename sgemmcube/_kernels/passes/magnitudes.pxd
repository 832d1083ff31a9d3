from libc.stdint cimport int32_t

from ..contract cimport Counts


cdef class MagnitudeCounts:
    cdef int32_t floor, ceiling
    cdef readonly bint is_complete
    cdef readonly Py_ssize_t nonzero, below, above
    cdef readonly int32_t least, greatest
    cdef Counts restart(self) noexcept
    cdef void add(self, const Counts* part) noexcept
