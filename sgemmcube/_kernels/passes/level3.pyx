"""What the level-3 routines do outside their products: the update of C, and trsm's substitution.

The matrices of one call have one dtype, which is that of s, d, c or z. They are aligned, and may
have any strides. docs/blas.md states the arithmetic.
"""

from ..constants cimport FRACTAL
from ..contract cimport Matrix, entry, is_row_major, padded, submatrix, transposed_view
from ..support.arguments cimport Stack
from ..support.entries cimport Complex64, Complex128, Entry, minus, over, plus, scaled, times


cpdef enum:
    LARGEST_PLAIN_ORDER = 32


cdef enum:
    BYTES_OF_RIGHT_SIDES = 128  # in a row of those that are solved together


cdef union Workspace:
    double alignment
    char bytes[LARGEST_PLAIN_ORDER * BYTES_OF_RIGHT_SIDES]


def update(c, product, double complex alpha, double complex beta):
    """C = fl(alpha * product) + fl(beta * C). With beta = 0, C is not read.

    The product may be C itself. It is quickest in the layout of C.
    """
    cdef Stack of_c = Stack(c), of_product = Stack(product)
    cdef Matrix target = of_c.matrices().first, source = of_product.matrices().first
    if target.rows > 1 and (target.columns == 1 or not is_row_major(&target)):
        target, source = transposed_view(target), transposed_view(source)
    if target.entry_size == sizeof(float):
        update_matrix[float](target, source, alpha.real, beta.real, beta != 0)
    elif target.entry_size == sizeof(Complex128):
        update_matrix[Complex128](
            target, source, Complex128(alpha.real, alpha.imag), Complex128(beta.real, beta.imag),
            beta != 0,
        )
    elif c.dtype.kind == "c":
        update_matrix[Complex64](
            target, source, Complex64(alpha.real, alpha.imag), Complex64(beta.real, beta.imag),
            beta != 0,
        )
    else:
        update_matrix[double](target, source, alpha.real, beta.real, beta != 0)


def substitute(a, x, bint is_lower, bint is_unit):
    """Overwrite X with A⁻¹X, for a triangular A of at most `LARGEST_PLAIN_ORDER`.

    Only the triangle of A is read, and its diagonal unless `is_unit`.
    """
    cdef Stack of_a = Stack(a), of_x = Stack(x)
    cdef Matrix lower = of_a.matrices().first, sides = of_x.matrices().first
    if lower.rows > LARGEST_PLAIN_ORDER:
        raise ValueError(f"a system of order {lower.rows} is too large for substitution")
    if not is_lower:  # an upper triangle is a lower one, read backwards
        lower = upside_down(transposed_view(upside_down(transposed_view(lower))))
        sides = upside_down(sides)
    if sides.entry_size == sizeof(float):
        substitute_forward(lower, sides, is_unit, <float*>NULL)
    elif sides.entry_size == sizeof(Complex128):
        substitute_forward(lower, sides, is_unit, <Complex128*>NULL)
    elif x.dtype.kind == "c":
        substitute_forward(lower, sides, is_unit, <Complex64*>NULL)
    else:
        substitute_forward(lower, sides, is_unit, <double*>NULL)


cdef void update_matrix(
    Matrix c, Matrix product, Entry alpha, Entry beta, bint reads_c
) noexcept nogil:
    cdef Py_ssize_t size = sizeof(Entry), row, strip
    cdef Py_ssize_t step_of_c = c.column_stride // size, step = product.column_stride // size
    cdef Matrix target, source
    if step == step_of_c == 1:  # with constant steps, the loops are vectorised
        for row in range(c.rows):
            update_row(&c, &product, row, 1, 1, alpha, beta, reads_c)
        return
    for strip in range(padded(c.columns) // FRACTAL):  # whose part of the product stays cached
        target = submatrix(&c, 0, strip * FRACTAL, c.rows, FRACTAL)
        source = submatrix(&product, 0, strip * FRACTAL, c.rows, FRACTAL)
        for row in range(c.rows):
            update_row(&target, &source, row, step_of_c, step, alpha, beta, reads_c)


cdef inline void update_row(
    const Matrix* c, const Matrix* product, Py_ssize_t row, Py_ssize_t step_of_c, Py_ssize_t step,
    Entry alpha, Entry beta, bint reads_c,
) noexcept nogil:
    cdef Entry* target = <Entry*>entry(c, row, 0)
    cdef Entry* source = <Entry*>entry(product, row, 0)
    cdef Entry term
    cdef Py_ssize_t column
    for column in range(c.columns):
        term = scaled(source[column * step], alpha)
        if reads_c:
            term = plus(scaled(target[column * step_of_c], beta), term)
        target[column * step_of_c] = term


cdef inline Matrix upside_down(Matrix x) noexcept nogil:
    x.data, x.row_stride = entry(&x, x.rows - 1, 0), -x.row_stride
    return x


cdef void substitute_forward(Matrix lower, Matrix x, bint is_unit, Entry* _kind) noexcept nogil:
    """The right sides are copied, a few at a time, to rows along which the loops are vectorised."""
    cdef Workspace workspace
    cdef Entry* rows = <Entry*>&workspace
    cdef Py_ssize_t most = BYTES_OF_RIGHT_SIDES // sizeof(Entry), first = 0, width, i, j, side
    cdef Entry* row
    cdef Entry factor
    while first < x.columns:
        width = min(most, x.columns - first)
        for i in range(x.rows):
            row = rows + i * most
            for side in range(width):
                row[side] = (<Entry*>entry(&x, i, first + side))[0]
            for j in range(i):
                factor = (<Entry*>entry(&lower, i, j))[0]
                for side in range(width):
                    row[side] = minus(row[side], times(factor, rows[j * most + side]))
            if not is_unit:
                factor = (<Entry*>entry(&lower, i, i))[0]
                for side in range(width):
                    row[side] = over(row[side], factor)
            for side in range(width):
                (<Entry*>entry(&x, i, first + side))[0] = row[side]
        first += width
