"""Python's arrays and records as C structs; arguments.pxd declares them."""

from cpython.buffer cimport PyBUF_STRIDES, PyBuffer_Release, PyObject_GetBuffer
from cpython.pycapsule cimport PyCapsule_GetPointer

from ..contract cimport MagnitudeWords


cdef class Stack:
    """An array of two or more dimensions, held for as long as its matrices are in use."""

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


cdef const Kernel* as_kernel(capsule) except NULL:
    return <const Kernel*>PyCapsule_GetPointer(capsule, "sgemmcube.Kernel")


cdef Rounding as_rounding(record) except *:
    return Rounding(
        record.direction, record.precision, record.least_normal, record.limit, record.flush
    )


cdef Splitting as_splitting(record) except *:
    floor, max_ratio, weight = record.magnitude_words
    return Splitting(
        record.words, record.scale, record.storage, as_rounding(record.rounding), record.saturate,
        record.signs_only, MagnitudeWords(floor, max_ratio, weight), record.ceiling,
        record.band_floor, record.band_ceiling,
    )


cdef Engine as_engine(record) except *:
    return Engine(
        record.path, record.summation, record.length, record.fraction_bits, record.floor,
        record.result_bits, record.toward_zero, record.accumulator_after, record.flush,
        record.least_normal, record.wide_products,
    )
