"""The scan behind a report's rows. NumPy's five passes would cost as much as a small product."""

from cpython.buffer cimport PyBUF_ANY_CONTIGUOUS, PyBuffer_Release, PyObject_GetBuffer
from libc.stdint cimport int32_t


cdef enum:
    MAGNITUDE = 0x7FFFFFFF
    INF = 0x7F800000


def count_magnitudes(x, int32_t floor, int32_t ceiling):
    """Scan the finite non-zero entries of an aligned, contiguous FP32 array of under 2**31.

    Return their number, how many lie below `floor`, how many reach `ceiling`, and the least and
    the greatest. A magnitude is given by its bits, which sort as the magnitudes do.
    """
    cdef Py_buffer buffer
    PyObject_GetBuffer(x, &buffer, PyBUF_ANY_CONTIGUOUS)
    cdef const int32_t* entries = <const int32_t*>buffer.buf
    cdef int32_t count = 0, below = 0, above = 0, least = INF, greatest = 0, bits, counted
    cdef Py_ssize_t i
    for i in range(buffer.len // 4):  # without branches, so that the compiler vectorises it
        bits = entries[i] & MAGNITUDE
        counted = -<int32_t>((bits > 0) & (bits < INF))  # all ones or all zeros
        bits &= counted
        count -= counted
        below -= counted & -<int32_t>(bits < floor)
        above -= counted & -<int32_t>(bits >= ceiling)
        greatest = max(greatest, bits)
        least = min(least, bits | (INF & ~counted))
    PyBuffer_Release(&buffer)
    return count, below, above, least, greatest
