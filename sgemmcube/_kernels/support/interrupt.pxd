# Ctrl-C without the GIL: the calling thread takes the GIL back now and then to run signal handlers.

cdef enum:
    ROWS_BETWEEN_POLLS = 1 << 14
    ENTRIES_BETWEEN_POLLS = 1 << 14


cdef struct Interrupt:
    double next_poll
    Py_ssize_t raised


cdef Interrupt start_polling() noexcept nogil

# Whether a handler has raised an exception, which is then pending on the calling thread.
cdef bint interrupted(Interrupt* interrupt, bint is_caller) noexcept nogil


cdef inline int raise_pending(const Interrupt* interrupt) except -1:
    return -1 if interrupt.raised else 0
