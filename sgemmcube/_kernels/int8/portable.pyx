"""The products of INT8 words, compiled for any CPU."""

cdef extern from "vector/portable.h":
    pass

include "module.pxi"
