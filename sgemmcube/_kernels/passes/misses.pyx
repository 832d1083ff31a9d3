"""The search for an entry of the published product that the range policy "auto" rejects.

`is_far_from_both` in _arithmetic/underflow.py defines the two tests, which this module evaluates
one entry at a time.
"""

from libc.math cimport fabs

from ..contract cimport Matrix, entry
from ..support.arguments cimport Matrices, Stack, matrix_at
from ..support.interrupt cimport (
    ENTRIES_BETWEEN_POLLS, Interrupt, interrupted, raise_pending, start_polling,
)
from .underflow cimport matrices_if_any, value_at


cdef double MARGIN = 0.99  # for the roundings in the sums of `magnitudes`


cdef struct Search:
    Matrix a, b, published, rescaled, magnitudes  # of the current item
    double tolerance, closeness
    Py_ssize_t steps_unpolled
    Interrupt interrupt


def first_miss(a, b, published, rescaled, magnitudes, double tolerance, double closeness):
    """Return the flat index of the first entry that fails both tests, or -1.

    The stacks have one shape. `magnitudes` is None, or |A||B| from truncated words, which clears
    most entries at a glance. The first test allows `closeness` times the tolerance.
    """
    cdef Stack of_a = Stack(a), of_b = Stack(b), of_c = Stack(published), of_r = Stack(rescaled)
    cdef Stack of_magnitudes = None if magnitudes is None else Stack(magnitudes)
    cdef Matrices all_a = of_a.matrices(), all_b = of_b.matrices(), all_c = of_c.matrices()
    cdef Matrices all_r = of_r.matrices(), all_magnitudes = matrices_if_any(of_magnitudes)
    cdef Py_ssize_t item = 0, found = -1
    cdef Search search
    search.tolerance, search.closeness = tolerance, closeness * tolerance
    search.steps_unpolled, search.interrupt = 0, start_polling()
    with nogil:
        for item in range(all_c.count):
            search.a, search.b = matrix_at(&all_a, item), matrix_at(&all_b, item)
            search.published, search.rescaled = matrix_at(&all_c, item), matrix_at(&all_r, item)
            search.magnitudes = matrix_at(&all_magnitudes, item)
            found = first_in_matrix(&search)
            if found >= 0 or search.interrupt.raised:
                break
    raise_pending(&search.interrupt)
    return item * all_c.first.rows * all_c.first.columns + found if found >= 0 else -1


cdef Py_ssize_t first_in_matrix(Search* search) noexcept nogil:
    cdef Py_ssize_t row, column
    cdef double published, distance, known = 0
    cdef bint is_far
    for row in range(search.published.rows):
        for column in range(search.published.columns):
            published = (<float*>entry(&search.published, row, column))[0]
            distance = fabs(published - (<float*>entry(&search.rescaled, row, column))[0])
            if search.magnitudes.data:
                known = MARGIN * (<float*>entry(&search.magnitudes, row, column))[0]
            is_far = distance > search.closeness * known
            if is_far and fails(search, row, column, published, distance):
                return row * search.published.columns + column
            if is_interrupted(search):
                return -1
    return -1


cdef inline bint fails(
    Search* search, Py_ssize_t row, Py_ssize_t column, double published, double distance
) noexcept nogil:
    """The first terms of |A||B| are mostly enough to pass the first test."""
    cdef double exact = 0, magnitudes = 0, term
    cdef Py_ssize_t depth = search.a.columns, k
    for k in range(depth):
        term = value_at(&search.a, row, k) * value_at(&search.b, k, column)
        exact += term
        magnitudes += fabs(term)
        if not distance > search.closeness * magnitudes or is_interrupted(search):
            return False
    cdef double allowed = search.tolerance * (magnitudes + 0.75 * fabs(exact)) + depth * 2.0**-149
    return fabs(published - exact) > allowed


cdef inline bint is_interrupted(Search* search) noexcept nogil:
    """Count one step of work. The clock is too slow for every step."""
    search.steps_unpolled += 1
    if search.steps_unpolled < ENTRIES_BETWEEN_POLLS:
        return False
    if interrupted(&search.interrupt, True):
        return True
    search.steps_unpolled = 0
    return False
