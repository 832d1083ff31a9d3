"""The kernel, compiled for NEON."""

cdef extern from "vector/neon.h":
    pass

include "inner/kernel.pxi"
