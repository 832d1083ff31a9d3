"""The kernel, compiled for any CPU."""

cdef extern from "vector/portable.h":
    pass

include "inner/kernel.pxi"
