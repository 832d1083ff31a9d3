"""The products of INT8 words, compiled for AVX-512."""

cdef extern from "vector/avx512.h":
    pass

include "module.pxi"
