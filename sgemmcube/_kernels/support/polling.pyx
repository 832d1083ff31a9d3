"""The server's use of polling.h, which the client of `sgemmcube blas` includes too."""

cdef extern from "support/polling.h" nogil:
    void poll_briefly(int descriptor, double* paused_until)


cdef class Poller:
    """Waits for a moment, without sleeping, for one descriptor."""

    cdef int descriptor
    cdef double paused_until

    def __cinit__(self, int descriptor):
        self.descriptor = descriptor

    def poll_briefly(self):
        """Return once the descriptor can be read, or once it is better to sleep on it."""
        with nogil:
            poll_briefly(self.descriptor, &self.paused_until)
