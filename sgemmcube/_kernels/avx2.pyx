"""The kernel, compiled for AVX2."""

cdef extern from "vector/avx2.h":
    pass

include "inner/kernel.pxi"
