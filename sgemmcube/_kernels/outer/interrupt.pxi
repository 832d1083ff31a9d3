# Ctrl-C without the GIL: the calling thread takes it back now and then to run signal handlers.
#
# Offers ROWS_BETWEEN_POLLS, ENTRIES_BETWEEN_POLLS, Interrupt, no_interrupt_yet, interrupted,
#   raise_pending.
# Uses no other file.

cdef extern from "Python.h":
    int check_signals "PyErr_CheckSignals" () noexcept  # leaves a handler's exception pending


cdef enum:
    ROWS_BETWEEN_POLLS = 1 << 14
    ENTRIES_BETWEEN_POLLS = 1 << 14

cdef double POLL_SECONDS = 0.05


cdef struct Interrupt:
    double next_poll
    Py_ssize_t raised


# No other thread runs handlers. And one that took the GIL while Python shuts down would be ended,
# with its job on its stack and the cores still at work on it.
cdef size_t main_thread = threading.main_thread().ident


cdef void become_main_thread() noexcept nogil:
    global main_thread
    main_thread = <size_t>pthread_self()


pthread_atfork(NULL, NULL, become_main_thread)


cdef inline Interrupt no_interrupt_yet() noexcept nogil:
    return Interrupt(now() + POLL_SECONDS if <size_t>pthread_self() == main_thread else INFINITY, 0)


cdef bint interrupted(Interrupt* interrupt, bint is_caller) noexcept nogil:
    """Whether a handler has raised. Its exception then waits on the calling thread."""
    if is_caller and not interrupt.raised and now() >= interrupt.next_poll:
        with gil:
            if check_signals() < 0:
                atomic_increment(&interrupt.raised)
        interrupt.next_poll = now() + POLL_SECONDS
    return atomic_read(&interrupt.raised)


cdef int raise_pending(const Interrupt* interrupt) except -1:
    return -1 if interrupt.raised else 0
