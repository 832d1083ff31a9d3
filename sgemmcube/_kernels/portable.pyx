"""The kernel, compiled for any CPU."""

cdef extern from "portable.h":
    pass

include "kernel.pxi"
