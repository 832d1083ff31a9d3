# The split on its own, in one pass on the calling thread.
#
# Offers split.
# Uses arguments.pxi, interrupt.pxi.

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
