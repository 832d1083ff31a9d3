# Python's arrays and records as C structs. The callers in Python have validated them.
#
# Offers Stack, Matrices, quotient, matrix_at, each_transposed, as_kernel, as_rounding,
#   as_splitting.
# Uses no other file.

cdef class Stack:
    """An array of two or more dimensions, held for as long as its matrices are in use."""

    cdef Py_buffer view
    cdef bint byte_swapped

    def __cinit__(self, array):
        PyObject_GetBuffer(array, &self.view, PyBUF_STRIDES)
        self.byte_swapped = not array.dtype.isnative

    def __dealloc__(self):
        PyBuffer_Release(&self.view)

    cdef Matrices matrices(self):
        cdef int axes = self.view.ndim - 2, axis
        cdef Py_ssize_t* shape = self.view.shape
        cdef Py_ssize_t* strides = self.view.strides
        cdef Matrix first = Matrix(
            <char*>self.view.buf, shape[axes], shape[axes + 1], strides[axes], strides[axes + 1],
            self.byte_swapped, self.view.itemsize,
        )
        cdef Py_ssize_t count = 1
        for axis in range(axes):
            count *= shape[axis]
        return Matrices(first, count, axes, shape, strides)


cdef struct Matrices:
    Matrix first
    Py_ssize_t count
    int axes
    const Py_ssize_t* shape
    const Py_ssize_t* strides


cdef inline Py_ssize_t quotient(Py_ssize_t x, Py_ssize_t y) noexcept nogil:
    """Of numbers from 0 up. Dividing would be a good part of a small product's time."""
    if x < 2 * y:
        return x >= y
    return x if y == 1 else x // y


cdef Matrix matrix_at(const Matrices* stack, Py_ssize_t index) noexcept nogil:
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


cdef const Kernel* as_kernel(capsule) except NULL:
    return <const Kernel*>PyCapsule_GetPointer(capsule, "sgemmcube.Kernel")


cdef Rounding as_rounding(record) except *:
    return Rounding(record.direction, record.precision, record.least_normal, record.limit)


cdef Splitting as_splitting(record) except *:
    return Splitting(
        words=record.words,
        scale=ldexp(1, record.scale_exponent),
        storage=record.storage,
        rounding=as_rounding(record.rounding),
        saturate=record.saturate,
        signs_only=record.signs_only,
        exposure=Exposure(record.exposure[0], record.exposure[1], record.exposure[2]),
        ceiling=record.ceiling,
        band_floor=record.band[0],
        band_ceiling=record.band[1],
    )
