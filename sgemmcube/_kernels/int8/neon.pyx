"""The products of INT8 words, compiled for NEON."""

cdef extern from "vector/neon.h":
    pass

include "module.pxi"
