"""The kernel, compiled for AVX2."""

cdef extern from "avx2.h":
    pass

include "kernel.pxi"
