"""Ctrl-C without the GIL; interrupt.pxd declares the functions."""

import threading

from libc.math cimport INFINITY

from .system cimport atomic_increment, atomic_read, now, pthread_atfork, pthread_self


cdef extern from "Python.h":
    int check_signals "PyErr_CheckSignals" () noexcept  # leaves a handler's exception pending


cdef double POLL_SECONDS = 0.05

# Only the main thread polls, since no other runs handlers. Besides, Python ends any other thread
# that takes the GIL during shutdown, while the pool may still be working on a job on its stack.
cdef size_t main_thread = threading.main_thread().ident


cdef void become_main_thread() noexcept nogil:
    global main_thread
    main_thread = <size_t>pthread_self()


pthread_atfork(NULL, NULL, become_main_thread)


cdef Interrupt start_polling() noexcept nogil:
    return Interrupt(now() + POLL_SECONDS if <size_t>pthread_self() == main_thread else INFINITY, 0)


cdef bint interrupted(Interrupt* interrupt, bint is_caller) noexcept nogil:
    if is_caller and not interrupt.raised and now() >= interrupt.next_poll:
        with gil:
            if check_signals() < 0:
                atomic_increment(&interrupt.raised)
        interrupt.next_poll = now() + POLL_SECONDS
    return atomic_read(&interrupt.raised)
