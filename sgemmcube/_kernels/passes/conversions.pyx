"""Conversions of whole arrays: the split, rounding, widening, copying, and undoing shifts."""

from libc.stdint cimport uint16_t, uint64_t
from libc.string cimport memcpy, memset

from ..constants cimport FRACTAL
from ..contract cimport (
    CHANGED, NOT_FINITE, Kernel, LaneRanges, Lookahead, Matrix, Rounding, Splitting, Transfer,
    empty_ranges, entry, no_prologue, start_transfer, submatrix,
)
from ..support.arguments cimport Matrices, Stack, as_kernel, as_rounding, as_splitting, matrix_at
from ..support.interrupt cimport (
    ROWS_BETWEEN_POLLS, Interrupt, interrupted, raise_pending, start_polling,
)


cdef enum:
    ROWS_AT_A_TIME = 256


def split(kernel, splitting, const float[::1] x, uint16_t[:, ::1] words):
    """Split `x` into the rows of `words`, which are at least a fractal longer."""
    cdef const Kernel* table = as_kernel(kernel)
    cdef Splitting how = as_splitting(splitting)
    cdef Interrupt interrupt = start_polling()
    cdef Matrix source
    cdef Transfer transfer
    cdef LaneRanges ranges = empty_ranges()
    cdef Lookahead nothing = Lookahead(NULL, NULL, 0)
    cdef Py_ssize_t done = 0, columns, rows
    cdef int size = sizeof(float)
    with nogil:
        # With 16 entries in each row, the packed fractals keep the order of `x`.
        while done < x.shape[0] and not interrupted(&interrupt, True):
            columns = min(x.shape[0] - done, FRACTAL)
            rows = min((x.shape[0] - done) // columns, ROWS_BETWEEN_POLLS)
            source = Matrix(<char*>&x[done], rows, columns, FRACTAL * size, size, False, size)
            transfer = start_transfer(
                source, no_prologue(), &how, &ranges, &words[0, done], FRACTAL, 0
            )
            transfer.plane_size = words.shape[1]
            table.pack(&transfer, transfer.remaining, &nothing)
            done += rows * columns
    raise_pending(&interrupt)


def round_entries(kernel, rounding, const float[::1] x, float[::1] words):
    """Round `x` into `words`. Say whether any bit changed, and whether every word is finite."""
    cdef const Kernel* table = as_kernel(kernel)
    cdef Rounding how = as_rounding(rounding)
    cdef float tail[FRACTAL]
    cdef Py_ssize_t rest = x.shape[0] % FRACTAL, whole = x.shape[0] - rest
    cdef int findings
    memset(tail, 0, sizeof(tail))
    with nogil:
        memcpy(tail, &x[whole], rest * sizeof(float))
        findings = table.round_entries(&words[0], &x[0], whole, &how)
        findings |= table.round_entries(tail, tail, FRACTAL, &how)
        memcpy(&words[whole], tail, rest * sizeof(float))
    return findings & CHANGED != 0, findings & NOT_FINITE == 0


def widen_entries(kernel, const uint16_t[::1] words, float[::1] x):
    """Widen the bits of FP16 numbers, a multiple of 16 of them, into `x`."""
    cdef const Kernel* table = as_kernel(kernel)
    with nogil:
        table.widen_entries(&x[0], &words[0], words.shape[0])


def copy_entries(kernel, target, source):
    """Copy a stack of FP32 matrices, in any layout, to a row-major one."""
    cdef const Kernel* table = as_kernel(kernel)
    cdef Stack of_target = Stack(target), of_source = Stack(source)
    cdef Matrices targets = of_target.matrices(), sources = of_source.matrices()
    cdef Matrix whole_target, whole_source, to, given
    cdef Py_ssize_t item, row
    cdef Interrupt interrupt = start_polling()
    with nogil:
        for item in range(sources.count):
            whole_target, whole_source = matrix_at(&targets, item), matrix_at(&sources, item)
            row = 0
            while row < whole_source.rows and not interrupted(&interrupt, True):
                to = submatrix(&whole_target, row, 0, ROWS_AT_A_TIME, whole_target.columns)
                given = submatrix(&whole_source, row, 0, ROWS_AT_A_TIME, whole_source.columns)
                table.copy_matrix(&to, &given)
                row += ROWS_AT_A_TIME
    raise_pending(&interrupt)


def add_unshifted(total, const Py_ssize_t[::1] rows, const Py_ssize_t[::1] columns, c, shifts):
    """Add a stack of band products to those rows and columns of an FP64 one."""
    cdef Stack of_total = Stack(total), of_c = Stack(c)
    cdef Stack of_a = Stack(shifts.of_a), of_b = Stack(shifts.of_b)
    cdef Matrices totals = of_total.matrices(), products = of_c.matrices()
    cdef Matrices all_of_a = of_a.matrices(), all_of_b = of_b.matrices()
    cdef Matrix target, product, a_shifts, b_shifts
    cdef Py_ssize_t item, row, column
    cdef Interrupt interrupt = start_polling()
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
                    if x:  # most are zero, and a total may cost a cache miss
                        (<double*>entry(&target, rows[row], columns[column]))[0] += x
    raise_pending(&interrupt)


cdef inline double unshifted(
    const Matrix* c, const Matrix* a_shifts, const Matrix* b_shifts,
    Py_ssize_t row, Py_ssize_t column,
) noexcept nogil:
    """An entry of C with "rescale"'s shifts undone. FP64 holds it exactly."""
    cdef int shift = (<int*>entry(a_shifts, row, 0))[0] + (<int*>entry(b_shifts, 0, column))[0]
    cdef uint64_t bits = <uint64_t>(1023 - shift) << 52
    cdef double factor
    memcpy(&factor, &bits, sizeof(factor))
    return (<float*>entry(c, row, column))[0] * factor
