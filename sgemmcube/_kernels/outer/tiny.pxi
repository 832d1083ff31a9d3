# Stacks of tiny products, in one pass on the calling thread.
#
# Offers multiply_tiny.
# Uses arguments.pxi, interrupt.pxi, job.pxi, spans.pxi.

def multiply_tiny(kernel, plan, a, b, c):
    """Multiply stacks whose last axis runs over the products; report as `Program.multiply` does.

    The shapes end in (m, k, products), (n, k, products) and (m, n, products).
    """
    cdef const Kernel* table = as_kernel(kernel)
    cdef Stack a_stack = Stack(a), b_stack = Stack(b), c_stack = Stack(c)
    cdef Matrices rows = a_stack.matrices(), columns = b_stack.matrices(), out = c_stack.matrices()
    cdef Interrupt interrupt = no_interrupt_yet()
    cdef TinyStack stack
    cdef Py_ssize_t outer, line
    cdef bint finite = True
    cdef Span spans[2]
    spans[0] = spans[1] = empty_span()
    cdef bytearray memory = bytearray(L0B_SIZE * sizeof(float) + CACHE_LINE)
    stack.l0b, stack.spans = <float*>aligned(memory), spans
    stack.m, stack.n = rows.shape[rows.axes - 1], out.first.rows
    stack.scale, stack.mode = as_splitting(plan.a_splitting).scale, plan.mode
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
    return finite, read_span(&spans[0]), read_span(&spans[1])
