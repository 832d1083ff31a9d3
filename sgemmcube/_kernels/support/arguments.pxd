# Python's arrays and records as C structs. The callers in Python have validated them.

from ..contract cimport Engine, Kernel, Matrix, Rounding, Splitting, transposed_view

ctypedef (double, double) MagnitudeRange  # see records.MagnitudeRange


cdef struct Matrices:
    # A stack of matrices. `shape` and `strides` describe its `axes` leading axes.
    Matrix first
    Py_ssize_t count
    int axes
    const Py_ssize_t* shape
    const Py_ssize_t* strides


cdef class Stack:
    cdef Py_buffer view
    cdef bint byte_swapped
    cdef Matrices matrices(self)


cdef const Kernel* as_kernel(capsule) except NULL
cdef Rounding as_rounding(record) except *
cdef Splitting as_splitting(record) except *
cdef Engine as_engine(record) except *


cdef inline Py_ssize_t quotient(Py_ssize_t x, Py_ssize_t y) noexcept nogil:
    """x // y for x >= 0. It avoids most divisions, which show in a small product's time."""
    if x < 2 * y:
        return x >= y
    return x if y == 1 else x // y


cdef inline Matrix matrix_at(const Matrices* stack, Py_ssize_t index) noexcept nogil:
    cdef Matrix matrix = stack.first
    cdef Py_ssize_t outer
    cdef int axis
    for axis in reversed(range(stack.axes)):
        outer = quotient(index, stack.shape[axis])
        matrix.data += (index - outer * stack.shape[axis]) * stack.strides[axis]
        index = outer
    return matrix


cdef inline Matrices each_transposed(Matrices stack) noexcept nogil:
    stack.first = transposed_view(stack.first)
    return stack
