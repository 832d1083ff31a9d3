"""The counts of an operand's entries that the report on a whole program needs."""

from cpython.buffer cimport PyBuffer_IsContiguous
from libc.stdint cimport uint32_t

from ..constants cimport FRACTAL
from ..contract cimport Kernel, Matrix, empty_ranges, is_row_major, submatrix, transposed_view
from ..support.arguments cimport Matrices, Stack, as_kernel, matrix_at
from ..support.interrupt cimport Interrupt, interrupted, raise_pending, start_polling


cdef enum:
    INF = 0x7f800000
    SIDE_BETWEEN_POLLS = 4096


cdef class MagnitudeCounts:
    """How many finite entries are not zero, lie below `floor` and reach `ceiling`; and their range.

    Magnitudes are given by their bits, which sort as the magnitudes do. A product fills in the
    counts as it splits the operand, or else `scan` does.
    """

    def __cinit__(self, int32_t floor, int32_t ceiling):
        self.floor, self.ceiling = floor, ceiling

    def scan(self, kernel, x):
        """Count the entries of a stack of FP32 matrices, in a pass of their own."""
        cdef const Kernel* table = as_kernel(kernel)
        cdef Stack stack = Stack(x)
        cdef Matrices matrices = stack.matrices()
        cdef Matrix flat = matrices.first
        cdef bint is_contiguous = PyBuffer_IsContiguous(&stack.view, b"A")
        cdef Py_ssize_t size = stack.view.len // sizeof(float), item
        cdef Counts counts = self.restart()
        cdef Interrupt interrupt = start_polling()
        with nogil:
            if is_contiguous:  # in rows of 16, the fractals follow each other in memory
                flat.rows, flat.columns = size // FRACTAL, FRACTAL
                flat.row_stride, flat.column_stride = FRACTAL * sizeof(float), sizeof(float)
                scan_matrix(table, flat, &counts, &interrupt)
                flat.data += flat.rows * flat.row_stride
                flat.rows, flat.columns = 1, size % FRACTAL
                scan_matrix(table, flat, &counts, &interrupt)
            else:
                for item in range(matrices.count):
                    scan_matrix(table, matrix_at(&matrices, item), &counts, &interrupt)
        raise_pending(&interrupt)
        self.add(&counts)
        self.is_complete = True

    cdef Counts restart(self) noexcept:
        """Forget all entries, and return the empty counts for a kernel to add to."""
        self.is_complete, self.least, self.greatest = False, INF, 0
        self.nonzero = self.below = self.above = 0
        return Counts(self.floor, self.ceiling, empty_ranges(), 0, 0, 0)

    cdef void add(self, const Counts* part) noexcept:
        cdef int32_t least = part.ranges.least[0]
        cdef int lane
        for lane in range(FRACTAL):
            least = min(least, part.ranges.least[lane])
            self.greatest = max(self.greatest, part.ranges.greatest[lane])
        if part.nonzero:
            self.least = min(self.least, <int32_t>(<uint32_t>least - <uint32_t>0x7fffffff))
        self.nonzero += part.nonzero
        self.below += part.below
        self.above += part.above


cdef void scan_matrix(
    const Kernel* kernel, Matrix x, Counts* counts, Interrupt* interrupt
) noexcept nogil:
    cdef Matrix part
    cdef Py_ssize_t row = 0, column = 0
    if not is_row_major(&x):
        x = transposed_view(x)
    while row < x.rows and not interrupted(interrupt, True):
        part = submatrix(&x, row, column, SIDE_BETWEEN_POLLS, SIDE_BETWEEN_POLLS)
        kernel.count_matrix(&part, counts)
        column += part.columns
        if column == x.columns:
            row, column = row + part.rows, 0
