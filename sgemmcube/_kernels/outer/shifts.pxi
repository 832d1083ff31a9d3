# Undoing the shifts of "rescale". FP64 holds a scaled entry exactly.
#
# Offers unshift, add_unshifted.
# Uses arguments.pxi, interrupt.pxi.

cdef void unshift(Matrix c, Matrix a_shifts, Matrix b_shifts) noexcept nogil:
    cdef Py_ssize_t row, column
    for row in range(c.rows):
        for column in range(c.columns):
            (<float*>entry(&c, row, column))[0] = unshifted(&c, &a_shifts, &b_shifts, row, column)


def add_unshifted(total, const Py_ssize_t[::1] rows, const Py_ssize_t[::1] columns, c, shifts):
    """Add a stack of band products to those rows and columns of an FP64 one."""
    cdef Stack of_total = Stack(total), of_c = Stack(c)
    cdef Stack of_a = Stack(shifts.of_a), of_b = Stack(shifts.of_b)
    cdef Matrices totals = of_total.matrices(), products = of_c.matrices()
    cdef Matrices all_of_a = of_a.matrices(), all_of_b = of_b.matrices()
    cdef Matrix target, product, a_shifts, b_shifts
    cdef Py_ssize_t item, row, column
    cdef Interrupt interrupt = no_interrupt_yet()
    cdef double x
    with nogil:
        for item in range(products.count):
            if interrupted(&interrupt, True):
                break
            target, product = matrix_at(&totals, item), matrix_at(&products, item)
            a_shifts, b_shifts = matrix_at(&all_of_a, item), matrix_at(&all_of_b, item)
            for row in range(product.rows):
                for column in range(product.columns):
                    x = unshifted(&product, &a_shifts, &b_shifts, row, column)
                    if x:  # most are zero, and their totals far apart
                        (<double*>entry(&target, rows[row], columns[column]))[0] += x
    raise_pending(&interrupt)


cdef inline double unshifted(
    const Matrix* c, const Matrix* a_shifts, const Matrix* b_shifts,
    Py_ssize_t row, Py_ssize_t column,
) noexcept nogil:
    cdef int shift = (<int*>entry(a_shifts, row, 0))[0] + (<int*>entry(b_shifts, 0, column))[0]
    cdef uint64_t bits = <uint64_t>(1023 - shift) << 52
    cdef double factor
    memcpy(&factor, &bits, sizeof(factor))
    return (<float*>entry(c, row, column))[0] * factor
