# Reading a fractal for the split, with the work that is done on the way: counting and shifting.
#
# Offers read_for_split.
# Uses count.pxi, fractal.pxi, shift.pxi.

cdef inline Fractal read_for_split(
    const Matrix* matrix, const Prologue* prologue, Py_ssize_t row, Py_ssize_t column,
    float* scratch,
) noexcept nogil:
    cdef Fractal fractal = read_fractal(matrix, row, column, scratch)
    if prologue.counts:
        count_fractal(fractal, prologue.counts)
    if prologue.shifts.data:
        shift_fractal(fractal, prologue, row, column, scratch)
        return in_scratch(scratch)
    return fractal
