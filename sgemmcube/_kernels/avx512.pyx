"""The kernel, compiled for AVX-512."""

cdef extern from "avx512.h":
    pass

include "kernel.pxi"
