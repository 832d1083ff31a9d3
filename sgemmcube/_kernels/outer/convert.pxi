# Conversions of flat arrays, each in one pass on the calling thread.
#
# Offers split, round_entries, widen_entries.
# Uses arguments.pxi, interrupt.pxi.

def split(kernel, splitting, const float[::1] x, uint16_t[:, ::1] words):
    """Split `x` into the rows of `words`, which are at least a fractal longer."""
    cdef const Kernel* table = as_kernel(kernel)
    cdef Splitting how = as_splitting(splitting)
    cdef Interrupt interrupt = no_interrupt_yet()
    cdef Matrix source, no_shifts = Matrix(NULL, 0, 0, 0, 0, False, 0)
    cdef Transfer transfer
    cdef Span span = empty_span()
    cdef Lookahead nothing = Lookahead(NULL, NULL, 0)
    cdef Py_ssize_t done = 0, columns, rows
    cdef int size = sizeof(float)
    with nogil:
        # Sixteen entries to a row, a column of fractals is in the order of `x` itself.
        while done < x.shape[0] and not interrupted(&interrupt, True):
            columns = min(x.shape[0] - done, FRACTAL)
            rows = min((x.shape[0] - done) // columns, ROWS_BETWEEN_POLLS)
            source = Matrix(<char*>&x[done], rows, columns, FRACTAL * size, size, False, size)
            transfer = start_transfer(source, no_shifts, &how, &span, &words[0, done], FRACTAL, 0)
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
