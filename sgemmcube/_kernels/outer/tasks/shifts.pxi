# Undoing the shifts of "rescale" in a block of C.
#
# Offers unshift.
# Uses no other file.

cdef void unshift(Matrix c, Matrix a_shifts, Matrix b_shifts) noexcept nogil:
    cdef Py_ssize_t row, column
    for row in range(c.rows):
        for column in range(c.columns):
            (<float*>entry(&c, row, column))[0] = unshifted(&c, &a_shifts, &b_shifts, row, column)
