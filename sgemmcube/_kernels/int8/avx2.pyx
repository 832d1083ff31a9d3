"""The products of INT8 words, compiled for AVX2."""

cdef extern from "vector/avx2.h":
    pass

include "module.pxi"
