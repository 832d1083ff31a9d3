"""The kernel, compiled for AVX-512."""

cdef extern from "vector/avx512.h":
    pass

include "inner/kernel.pxi"
