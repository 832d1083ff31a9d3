# Viewing a stack along its longest axis, for the routes whose lanes batch across the products.
#
# Offers StackAxis, longest_axis, rows_across_batch.
# Uses no other file.
#
# A batch is the products whose places in the stack differ only along that axis.

cdef struct StackAxis:
    int axis  # -1 if there is no stack
    Py_ssize_t length
    Py_ssize_t item_stride  # between the flat indices of a batch's products


cdef StackAxis longest_axis(const Matrices* stack) noexcept nogil:
    cdef StackAxis longest = StackAxis(-1, 1, 1)
    cdef int axis
    for axis in range(stack.axes):
        if stack.shape[axis] > longest.length:
            longest = StackAxis(axis, stack.shape[axis], 1)
        else:
            longest.item_stride *= stack.shape[axis]
    return longest


cdef void rows_across_batch(
    Matrix* rows, const Matrices* stack, StackAxis along, Py_ssize_t batch
) noexcept nogil:
    """Set `rows[i]` to a matrix whose columns are row i of each matrix of a batch."""
    cdef Py_ssize_t before = quotient(batch, along.item_stride) * along.item_stride, row
    cdef Matrix first = matrix_at(stack, before * along.length + batch - before)
    cdef Py_ssize_t stride = stack.strides[along.axis] if 0 <= along.axis < stack.axes else 0
    for row in range(first.rows):
        rows[row] = Matrix(
            entry(&first, row, 0), first.columns, along.length, first.column_stride, stride,
            first.byte_swapped, first.entry_size,
        )
