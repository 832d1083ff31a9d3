"""The search for an entry of C that loses accuracy to entries below the window.

_arithmetic/underflow.py defines the criterion, which this module evaluates one entry at a time.
_core/policies/search.py says when each search is run.
"""

from libc.math cimport fabs
from libc.stdint cimport uint64_t
from libc.string cimport memset

from ..constants cimport (
    CLEARED, CLEARED_BY_BOUND, FRACTAL, GAVE_UP, LOSS_FOUND, MUCH_SMALLER, NO_UNDERFLOW,
)
from ..contract cimport Matrix, is_row_major
from ..support.arguments cimport Stack, as_kernel, each_transposed, matrix_at, quotient
from ..support.interrupt cimport (
    ENTRIES_BETWEEN_POLLS, Interrupt, interrupted, raise_pending, start_polling,
)
from ..support.system cimport FloatMode, enter_default_mode, restore_mode
from .moments cimport moments_rule_out_loss


# A search has a budget, counted in terms |a||b| whose factors lie in the cache.
cdef enum:
    LEAST_BUDGET = 4096
    ENTRIES_SCANNED_PER_TERM = 16  # a scan reads so many entries in the time of one term
    ENTRIES_OF_C_PER_TERM = 256  # and the next search passes over so many of C
    COST_OF_A_MISS = 16  # only the first terms of each entry are likely to lie in the cache
    ENTRIES_ALWAYS_WORTH_A_SCAN = 1 << 17  # going back to Python takes as long


# |C| stands in for |A||B| as a lower bound, with this margin for its own error.
cdef double SAFETY_FACTOR = 1.5


cdef struct State:
    const Kernel* kernel
    LossCriterion criterion
    Matrices a, b
    Matrices row_bounds, column_bounds  # without data, unless in `by_rows_and_columns`
    double extra_limit  # no entry's extra error bound is greater
    Py_ssize_t budget
    bint any_close  # whether some entry needed all its terms to be cleared

    # The current row, which holds the entries of C from `first` to `end`, and its matrices.
    Py_ssize_t first, end, item, row
    Matrix a_matrix, b_matrix, row_bound, column_bound


cdef class LossSearch:
    """A `LossCriterion`, ready for any operands. Each search returns a verdict and a flat index.

    `c` is the contiguous product, which clears most entries at a glance, or else None. A single
    matrix may be column-major.
    """

    def __cinit__(self, criterion):
        self.criterion.floors, self.criterion.max_ratios = criterion.floors, criterion.max_ratios
        self.criterion.allowance = criterion.allowance
        self.criterion.negligible = criterion.negligible
        self.searches_entries = criterion.has_compiled_search

    def by_ranges(self, kernel, a, b, c, of_a, of_b):
        """Search with one limit on the extra error bound, from the operands' magnitude ranges."""
        cdef Stack a_stack = Stack(a), b_stack = Stack(b), c_stack = None if c is None else Stack(c)
        cdef Finding finding = self.search_within(
            as_kernel(kernel), a_stack.matrices(), b_stack.matrices(), matrices_if_any(c_stack),
            (of_a[0], of_a[1]), (of_b[0], of_b[1]),
        )
        return <int>finding.verdict, finding.index

    def by_moments(self, kernel, a, b):
        """Say whether the means and variances of the rows and columns clear every entry."""
        cdef Stack a_stack = Stack(a), b_stack = Stack(b)
        return bool(moments_rule_out_loss(
            as_kernel(kernel), a_stack.matrices(), b_stack.matrices(),
            self.criterion.floors, self.criterion.allowance,
        ))

    def by_rows_and_columns(
        self, kernel, a, b, c, row_bounds, column_bounds, double extra_limit, Py_ssize_t budget
    ):
        """Search with a limit for each entry, from bounds on its row of A and its column of B.

        The bounds are FP32 matrices of two rows: the most that effective magnitudes add to the sum
        of the magnitudes, and the greatest effective magnitude.
        """
        cdef Stack a_stack = Stack(a), b_stack = Stack(b), c_stack = None if c is None else Stack(c)
        cdef Stack of_rows = Stack(row_bounds), of_columns = Stack(column_bounds)
        cdef State state
        start(&state, as_kernel(kernel), &self.criterion, a_stack.matrices(), b_stack.matrices())
        state.row_bounds, state.column_bounds = of_rows.matrices(), of_columns.matrices()
        state.extra_limit, state.budget = extra_limit, budget
        cdef Finding finding = run_search(&state, matrices_if_any(c_stack))
        return <int>finding.verdict, finding.index

    cdef Finding search_within(
        self, const Kernel* kernel, Matrices a, Matrices b, Matrices c,
        MagnitudeRange of_a, MagnitudeRange of_b,
    ) except *:
        cdef double a_floor = self.criterion.floors[0], b_floor = self.criterion.floors[1]
        if of_a[0] >= a_floor and of_b[0] >= b_floor:
            return Finding(NO_UNDERFLOW, 0)
        if not self.searches_entries:
            return Finding(CLEARED, 0)
        cdef Py_ssize_t m = a.first.rows, k = a.first.columns, n = b.first.columns
        cdef State state
        start(&state, kernel, &self.criterion, a, b)
        if of_a[0] < a_floor:
            state.extra_limit += k * a_floor * max(of_b[1], b_floor)
        if of_b[0] < b_floor:
            state.extra_limit += k * b_floor * max(of_a[1], a_floor)
        cdef Py_ssize_t entries = a.count * (m * k + k * n)
        state.budget = (
            entries // ENTRIES_SCANNED_PER_TERM + a.count * m * n // ENTRIES_OF_C_PER_TERM
        )
        cdef State again = state
        cdef Finding finding = run_search(&state, c)
        if finding.verdict != GAVE_UP:
            return finding
        # Where one operand is much the smaller, a scan of that one alone comes first.
        if entries <= ENTRIES_ALWAYS_WORTH_A_SCAN or max(m, n) < MUCH_SMALLER * min(m, n):
            if moments_rule_out_loss(kernel, a, b, self.criterion.floors, self.criterion.allowance):
                return Finding(CLEARED_BY_BOUND, 0)
        if again.budget >= LEAST_BUDGET:
            return finding
        again.budget += LEAST_BUDGET
        return run_search(&again, c)


cdef inline void start(
    State* state, const Kernel* kernel, const LossCriterion* criterion, Matrices a, Matrices b
) noexcept:
    memset(state, 0, sizeof(State))
    state.kernel, state.criterion, state.a, state.b, state.item = kernel, criterion[0], a, b, -1


cdef Finding run_search(State* state, Matrices c) except *:
    cdef bint by_columns = c.axes == 0 and not is_row_major(&c.first)
    if by_columns:
        transpose_problem(state)
    cdef Interrupt interrupt = start_polling()
    cdef Finding finding
    cdef FloatMode inherited
    with nogil:
        enter_default_mode(&inherited)
        finding = search(state, <float*>c.first.data, &interrupt)
        restore_mode(&inherited)
    raise_pending(&interrupt)
    cdef Py_ssize_t rows = c.first.rows
    if by_columns:
        finding.index = finding.index % rows * c.first.columns + finding.index // rows
    return finding


cdef void transpose_problem(State* state) noexcept:
    """The criterion is the same for BᵀAᵀ, if each operand takes its own window along."""
    cdef double* floors = state.criterion.floors
    cdef double* max_ratios = state.criterion.max_ratios
    state.a, state.b = each_transposed(state.b), each_transposed(state.a)
    state.row_bounds, state.column_bounds = state.column_bounds, state.row_bounds
    floors[0], floors[1] = floors[1], floors[0]
    max_ratios[0], max_ratios[1] = max_ratios[1], max_ratios[0]


cdef Finding search(State* state, const float* c, Interrupt* interrupt) noexcept nogil:
    cdef Py_ssize_t size = state.a.count * state.a.first.rows * state.b.first.columns
    cdef Py_ssize_t index = 0, end
    cdef Verdict verdict
    cdef float large_enough = SAFETY_FACTOR * state.extra_limit / state.criterion.allowance
    while index < size:
        if index and interrupted(interrupt, True):
            return Finding(GAVE_UP, 0)
        end = min(index + ENTRIES_BETWEEN_POLLS, size)
        while index < end:
            if c:
                index += state.kernel.first_below(c + index, end - index, large_enough)
            if index < end:
                verdict = examine(state, index, fabs(c[index]) if c else 0, interrupt)
                if verdict != CLEARED:
                    return Finding(verdict, index)
                index += 1
    return Finding(CLEARED if state.any_close else CLEARED_BY_BOUND, 0)


cdef inline Verdict examine(
    State* state, Py_ssize_t index, double abs_c, Interrupt* interrupt
) noexcept nogil:
    """Add up an entry's |a||b| until the sum allows for the limit on its extra error bound."""
    if index >= state.end:
        move_to_row_of(state, index)
    cdef const LossCriterion* criterion = &state.criterion
    cdef Py_ssize_t row = state.row, column = index - state.first, k
    cdef double extra_limit = state.extra_limit, total = 0, extra = 0, x, y
    if state.row_bound.data:
        extra_limit = (
            abs_at(&state.row_bound, 0, row) * abs_at(&state.column_bound, 1, column)
            + abs_at(&state.row_bound, 1, row) * abs_at(&state.column_bound, 0, column)
        )
        if abs_c * criterion.allowance >= SAFETY_FACTOR * extra_limit:
            return CLEARED
    for k in range(state.a_matrix.columns):
        state.budget -= 1 if k < FRACTAL else COST_OF_A_MISS
        if state.budget <= 0 or k % 1024 == 1023 and interrupted(interrupt, True):
            return GAVE_UP
        x, y = abs_at(&state.a_matrix, row, k), abs_at(&state.b_matrix, k, column)
        total += x * y
        if not total * criterion.allowance < extra_limit:
            return CLEARED
        if x * y != 0 and (x < criterion.floors[0] or y < criterion.floors[1]):
            extra += effective(criterion, 0, x) * effective(criterion, 1, y) - x * y
    state.any_close = True
    return LOSS_FOUND if extra > criterion.allowance * total + criterion.negligible else CLEARED


cdef void move_to_row_of(State* state, Py_ssize_t index) noexcept nogil:
    cdef Py_ssize_t rows = state.a.first.rows, columns = state.b.first.columns
    cdef Py_ssize_t flat_row = quotient(index, columns), item = quotient(flat_row, rows)
    state.first, state.end = flat_row * columns, (flat_row + 1) * columns
    state.row = flat_row - item * rows
    if item != state.item:
        state.item = item
        state.a_matrix = matrix_at(&state.a, item)
        state.b_matrix = matrix_at(&state.b, item)
        state.row_bound = matrix_at(&state.row_bounds, item)
        state.column_bound = matrix_at(&state.column_bounds, item)


cdef inline double abs_at(const Matrix* matrix, Py_ssize_t row, Py_ssize_t column) noexcept nogil:
    return fabs(value_at(matrix, row, column))


cdef inline double effective(const LossCriterion* criterion, int operand, double x) noexcept nogil:
    """The effective magnitude of an entry of A (operand 0) or B (1) whose magnitude is x."""
    if x >= criterion.floors[operand]:
        return x
    cdef uint64_t units = <uint64_t>(x * 2.0**24)  # of FP16's least subnormal
    if units == x * 2.0**24 and units < (units & -units) << 11:
        return x  # the high word holds it exactly
    return min(x * criterion.max_ratios[operand], criterion.floors[operand])
