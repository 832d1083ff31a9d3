# Single passes on the calling thread: the split on its own, stacks of tiny products, and the scans
# of the range policies.

cdef enum:
    ROWS_BETWEEN_POLLS = 16384


def split(kernel, splitting, const float[::1] x, uint16_t[:, ::1] words):
    """Split `x` into the rows of `words`, which are at least a fractal longer."""
    cdef const Kernel* table = as_kernel(kernel)
    cdef Splitting how = as_splitting(splitting)
    cdef Interrupt interrupt = no_interrupt_yet()
    cdef Matrix source, no_shifts = Matrix(NULL, 0, 0, 0, 0, False)
    cdef Transfer transfer
    cdef Lookahead nothing = Lookahead(NULL, NULL, 0)
    cdef Py_ssize_t done = 0, columns, rows
    with nogil:
        # Sixteen entries to a row, a column of fractals is in the order of `x` itself.
        while done < x.shape[0] and not interrupted(&interrupt, True):
            columns = min(x.shape[0] - done, FRACTAL)
            rows = min((x.shape[0] - done) // columns, ROWS_BETWEEN_POLLS)
            source = Matrix(
                <char*>&x[done], rows, columns, FRACTAL * sizeof(float), sizeof(float), False
            )
            transfer = start_transfer(source, no_shifts, &how, &words[0, done], FRACTAL, 0)
            transfer.plane_size = words.shape[1]
            table.pack(&transfer, transfer.remaining, &nothing)
            done += rows * columns
    raise_pending(&interrupt)


def multiply_tiny(kernel, plan, a, b, c):
    """Multiply stacks whose last axis runs over the products; say whether the result is finite.

    The shapes end in (m, k, products), (n, k, products) and (m, n, products).
    """
    cdef const Kernel* table = as_kernel(kernel)
    cdef Stack a_stack = Stack(a), b_stack = Stack(b), c_stack = Stack(c)
    cdef Matrices rows = a_stack.matrices(), columns = b_stack.matrices(), out = c_stack.matrices()
    cdef Interrupt interrupt = no_interrupt_yet()
    cdef TinyStack stack
    cdef Py_ssize_t outer, line
    cdef bint finite = True
    stack.m, stack.n = rows.shape[rows.axes - 1], out.first.rows
    stack.scale, stack.reordered = as_splitting(plan.a_splitting).scale, plan.mode == REORDERED
    with nogil:
        for outer in range(rows.count // stack.m):
            for line in range(stack.m):
                stack.a[line] = matrix_at(&rows, outer * stack.m + line)
                stack.c[line] = matrix_at(&out, outer * stack.m + line)
            for line in range(stack.n):
                stack.b[line] = matrix_at(&columns, outer * stack.n + line)
            stack.end = 0
            while stack.end < out.first.columns and not interrupted(&interrupt, True):
                stack.first = stack.end
                stack.end = min(stack.first + ROWS_BETWEEN_POLLS, out.first.columns)
                finite &= table.multiply_tiny(&stack)
            if interrupt.raised:
                break
    raise_pending(&interrupt)
    return finite


def column_extremes(
    kernel, x, const float[::1] limits,
    float[::1] smallest, float[::1] largest, char[::1] not_finite,
):
    """Fill the arrays of `_words.Extremes`, flattened, for the columns of a stack."""
    cdef const Kernel* table = as_kernel(kernel)
    cdef Stack stack = Stack(x)
    cdef Matrices matrices = stack.matrices()
    cdef Interrupt interrupt = no_interrupt_yet()
    cdef Extremes extremes
    cdef Py_ssize_t first = 0, count, column
    with nogil:
        while first < largest.shape[0] and not interrupt.raised:
            count = scan_strip(
                table, &matrices, first, &limits[first], INFINITY, &extremes, &interrupt
            )
            for column in range(count):
                smallest[first + column] = extremes.smallest[column]
                largest[first + column] = extremes.largest[column]
                not_finite[first + column] = extremes.not_finite[column] != 0
            first += count
    raise_pending(&interrupt)


def first_faint_column(kernel, x, float floor):
    """The flat index of a stack's first non-zero column that lies wholly below `floor`, or -1.

    A column's first entries nearly always clear it, so this seldom reads much.
    """
    cdef const Kernel* table = as_kernel(kernel)
    cdef Stack stack = Stack(x)
    cdef Matrices matrices = stack.matrices()
    cdef Interrupt interrupt = no_interrupt_yet()
    cdef Extremes extremes
    cdef Py_ssize_t first = 0, found = -1, count, column
    cdef Py_ssize_t columns = matrices.count * matrices.first.columns
    with nogil:
        while first < columns and found < 0 and not interrupt.raised:
            count = scan_strip(table, &matrices, first, NULL, floor, &extremes, &interrupt)
            for column in reversed(range(count)):
                if 0 < extremes.largest[column] < floor and not extremes.not_finite[column]:
                    found = first + column
            first += count
    raise_pending(&interrupt)
    return found


cdef Py_ssize_t scan_strip(
    const Kernel* kernel, const Matrices* matrices, Py_ssize_t first, const float* limits,
    float enough, Extremes* extremes, Interrupt* interrupt,
) noexcept nogil:
    """Scan up to 16 columns, from the flat index `first` on, and return how many they were."""
    cdef Matrix matrix = matrix_at(matrices, first // matrices.first.columns), strip
    cdef Py_ssize_t column = first % matrix.columns, row = 0, lane
    cdef Py_ssize_t count = min(FRACTAL, matrix.columns - column)
    memset(extremes, 0, sizeof(Extremes))
    for lane in range(count):
        extremes.smallest[lane] = INFINITY
        extremes.limit[lane] = limits[lane] if limits else INFINITY
    while row < matrix.rows and not interrupted(interrupt, True):
        strip = submatrix(&matrix, row, column, ROWS_BETWEEN_POLLS, FRACTAL)
        if kernel.scan(&strip, enough, extremes):
            break
        row += strip.rows
    return count
