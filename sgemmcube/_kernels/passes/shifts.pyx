"""The shifts of "rescale" in the usual case, where one shift brings a whole column into the window.

_core/policies/rescale.py has the general case, of many bands.
"""

from libc.stdint cimport int32_t, uint32_t
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy

from ..constants cimport FRACTAL
from ..contract cimport Matrix, empty_ranges, padded, submatrix
from ..support.arguments cimport matrix_at
from ..support.interrupt cimport (
    ROWS_BETWEEN_POLLS, Interrupt, interrupted, raise_pending, start_polling,
)


cdef enum:
    STRIPS_AT_ONCE = 64
    COLUMNS_AT_ONCE = STRIPS_AT_ONCE * FRACTAL
    FRACTION_BITS = 23
    LEAST_NORMAL = 0x00800000
    INF = 0x7f800000


cdef class ColumnShifts:
    """A shift for each column of a stack. `matrices` views the shifts in the stack's shape."""

    def __dealloc__(self):
        free(self.strips)

    cdef int find(self, const Kernel* kernel, Matrices x, const Splitting* splitting) except -1:
        """Scan `x`, and say whether every column is finite and lies in one band."""
        cdef Py_ssize_t shape[MAX_AXES]
        cdef Py_ssize_t columns = x.first.columns, size = sizeof(int32_t), item
        cdef int axis
        self.matrices = x
        x.shape, x.count = shape, 1  # a matrix that is broadcast is scanned once
        for axis in reversed(range(x.axes)):
            shape[axis] = self.matrices.shape[axis] if x.strides[axis] else 1
            self.strides[axis] = x.count * columns * size if x.strides[axis] else 0
            x.count *= shape[axis]
        # One allocation holds the scan's scratch space, too large for a stack, and the shifts.
        cdef Py_ssize_t strips = min(padded(columns) // FRACTAL, STRIPS_AT_ONCE)
        self.strips = <LaneRanges*>malloc(strips * sizeof(LaneRanges) + x.count * columns * size)
        if not self.strips:
            raise MemoryError(f"cannot allocate the shifts of {x.count * columns} rows or columns")
        cdef int32_t* shifts = <int32_t*>(self.strips + strips)
        self.matrices.first = Matrix(<char*>shifts, x.first.rows, columns, 0, size, False, size)
        self.matrices.strides = self.strides

        cdef Interrupt interrupt = start_polling()
        cdef Matrix matrix
        cdef Py_ssize_t column
        cdef bint fits = True
        with nogil:
            for item in range(x.count):
                matrix, column = matrix_at(&x, item), 0
                while fits and column < columns:
                    fits = shift_columns(
                        kernel, submatrix(&matrix, 0, column, matrix.rows, COLUMNS_AT_ONCE),
                        splitting, shifts + item * columns + column, self.strips, &interrupt,
                    )
                    column += COLUMNS_AT_ONCE
        raise_pending(&interrupt)
        return fits


cdef bint shift_columns(
    const Kernel* kernel, Matrix x, const Splitting* splitting, int32_t* shifts,
    LaneRanges* strips, Interrupt* interrupt,
) noexcept nogil:
    """Write the greatest shifts that keep the columns below the ceiling. Say whether all fit."""
    cdef Matrix part
    cdef Py_ssize_t row = 0, strip
    for strip in range(padded(x.columns) // FRACTAL):
        strips[strip] = empty_ranges()
    while row < x.rows:
        if interrupted(interrupt, True):
            return False
        part = submatrix(&x, row, 0, ROWS_BETWEEN_POLLS, x.columns)
        kernel.track_columns(&part, strips)
        row += part.rows

    cdef long long floor = bits_of(splitting.band_floor), ceiling = bits_of(splitting.band_ceiling)
    cdef long long shift
    cdef uint32_t least, greatest
    cdef size_t column
    for column in range(<size_t>x.columns):
        least = <uint32_t>strips[column // FRACTAL].least[column % FRACTAL] - <uint32_t>0x7fffffff
        greatest = strips[column // FRACTAL].greatest[column % FRACTAL]
        shift = (ceiling - 1 - normalised(greatest)) >> FRACTION_BITS if greatest else 0
        if greatest >= INF or least and normalised(least) + shift * LEAST_NORMAL < floor:
            return False
        shifts[column] = shift
    return True


cdef inline long long normalised(uint32_t magnitude) noexcept nogil:
    """A non-zero magnitude's bits, with a subnormal's as if the exponent could be negative.

    A shift then adds a multiple of 2**23, in any floating-point mode.
    """
    if magnitude >= LEAST_NORMAL:
        return magnitude
    return bits_of(<float><int32_t>magnitude) - 149 * <long long>LEAST_NORMAL


cdef inline uint32_t bits_of(float x) noexcept nogil:
    cdef uint32_t bits
    memcpy(&bits, &x, sizeof(bits))
    return bits
