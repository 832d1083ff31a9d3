"""The kernel, compiled for NEON."""

cdef extern from "neon.h":
    pass

include "kernel.pxi"
