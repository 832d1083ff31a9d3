"""The driver, which deals a product's tasks out to the "cores": the caller and the pool's workers.

It is compiled for the baseline instruction set. All vector code is in the kernel that it is handed.
"""

cimport cython
from libc.math cimport INFINITY
from libc.stdint cimport int32_t, uint16_t, uint32_t
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy, memset

from .constants cimport (
    ACCUMULATOR_FROM_C, CACHE_LINE, CLEARED_BY_BOUND, DOTS, DOUBLES_SIZE, ELEMENTWISE, FEW_ROWS,
    FRACTAL, FROM_ZERO, IN_DOUBLES, L0B_SIZE, MAX_PANEL, MAX_TERMS, NO_UNDERFLOW, ONE_STEP, PACKED,
    REORDERED, SEGMENT_BYTES, SUM_FROM_C, TERMWISE, TINY_STACK, Mode, Route, Start, Verdict,
)
from .contract cimport (
    Block, Counts, DotSums, Dots, Engine, Kernel, LaneRanges, Lookahead, Matrix, Prologue, Slice,
    Splitting, Term, TinyStack, Transfer, Unpacked, empty_ranges, entry, is_row_major, no_prologue,
    padded, plane_count, rows_of_plane, start_transfer, submatrix,
)
from .passes.magnitudes cimport MagnitudeCounts
from .passes.shifts cimport ColumnShifts
from .passes.underflow cimport LossSearch
from .pool cimport run_in_pool
from .support.arguments cimport (
    MagnitudeRange, Matrices, Stack, as_engine, as_kernel, as_splitting, each_transposed, matrix_at,
    quotient,
)
from .support.interrupt cimport (
    ENTRIES_BETWEEN_POLLS, ROWS_BETWEEN_POLLS, Interrupt, interrupted, raise_pending, start_polling,
)
from .support.system cimport (
    FloatMode, atomic_increment, atomic_read, enter_default_mode, prefer_huge_pages, restore_mode,
    sched_yield,
)

# Each file uses only those above it.
include "outer/job/job.pxi"
include "outer/job/plan.pxi"
include "outer/job/workspace.pxi"
include "outer/job/magnitude_range.pxi"

include "outer/tasks/task.pxi"
include "outer/tasks/numbering.pxi"
include "outer/tasks/prologues.pxi"
include "outer/tasks/modes.pxi"

include "outer/packed/transfers.pxi"
include "outer/packed/lookahead.pxi"
include "outer/packed/loops.pxi"

include "outer/unpacked/product.pxi"
include "outer/unpacked/one_step.pxi"
include "outer/unpacked/few_rows.pxi"
include "outer/unpacked/stack_axis.pxi"
include "outer/unpacked/tiny_stack.pxi"
include "outer/unpacked/dots.pxi"

ctypedef (bint, MagnitudeRange, MagnitudeRange) Outcome  # see records.Outcome


@cython.final
cdef class Program:
    """A plan and a schedule, ready for any operands of the shape that they were made for.

    Each method writes the product of two non-empty stacks of one shape to `c`, which is aligned, in
    native byte order, and overlaps neither. An operand may also be a single matrix, which is
    broadcast. `counts` is None, or the `MagnitudeCounts` of A and of B, to be filled in.
    """

    cdef Job prototype  # a job without its kernel and operands

    def __cinit__(self, plan, schedule, bint double_buffered):
        read_plan(&self.prototype, plan)
        self.prototype.schedule = as_schedule(schedule)
        self.prototype.double_buffered = double_buffered

    def multiply(self, kernel, a, b, c, shifts, int start, counts):
        """Multiply. Return whether C is finite, and the magnitude ranges of A and of B."""
        cdef Stack a_stack = Stack(a), b_stack = Stack(b), c_stack = Stack(c), a_shifts, b_shifts
        cdef Job job = self.job_for(kernel, a_stack, b_stack, c_stack)
        job.start = <Start>start
        if shifts is not None:
            a_shifts, b_shifts = Stack(shifts.of_a), Stack(shifts.of_b)
            job.a_shifts, job.b_shifts = a_shifts.matrices(), b_shifts.matrices()
            job.a_shifts.first.column_stride = job.b_shifts.first.row_stride = 0
            job.a_shifts.first.columns = job.b_shifts.first.rows = job.a.first.columns
        return complete(job, counts)

    def multiply_and_check(self, kernel, LossSearch search, a, b, c, counts):
        """Multiply into a contiguous `c`, and say whether the range policy has nothing more to do.

        Without a search, the answer is always True.
        """
        cdef Stack a_stack = Stack(a), b_stack = Stack(b), c_stack = Stack(c)
        cdef Job job = self.job_for(kernel, a_stack, b_stack, c_stack)
        cdef Outcome outcome = complete(job, counts)
        if search is None or not outcome[0]:
            return search is None
        cdef Verdict verdict = search.search_within(
            job.kernel, job.a, job.b, job.c, outcome[1], outcome[2]
        ).verdict
        return verdict == NO_UNDERFLOW or verdict == CLEARED_BY_BOUND

    def multiply_in_one_band(self, kernel, a, b, c, counts):
        """Multiply under "rescale", if each row of A and column of B is finite and in one band.

        Return whether they were. If not, `c` is untouched.
        """
        cdef Stack a_stack = Stack(a), b_stack = Stack(b), c_stack = Stack(c)
        cdef Job job = self.job_for(kernel, a_stack, b_stack, c_stack)
        cdef const Splitting* a_splitting = &job.b_splitting if job.transposed else &job.a_splitting
        cdef const Splitting* b_splitting = &job.a_splitting if job.transposed else &job.b_splitting
        cdef ColumnShifts of_a = ColumnShifts(), of_b = ColumnShifts()
        if not of_a.find(job.kernel, each_transposed(job.a), a_splitting):
            return False
        if not of_b.find(job.kernel, job.b, b_splitting):
            return False
        job.a_shifts, job.b_shifts = each_transposed(of_a.matrices), of_b.matrices
        job.is_one_band = True
        complete(job, counts)
        return True

    cdef inline Job job_for(self, kernel, Stack a, Stack b, Stack c) except *:
        cdef Job job = self.prototype
        job.kernel = as_kernel(kernel)
        job.a, job.b, job.c = a.matrices(), b.matrices(), c.matrices()
        job.a.count = job.b.count = job.c.count
        return job


cdef Outcome complete(Job job, tuple counts) except *:
    cdef MagnitudeCounts a_counts = None, b_counts = None
    job.counts_entries = counts is not None
    if job.counts_entries:
        a_counts, b_counts = counts
    if job.transposed:
        job.a, job.b = each_transposed(job.b), each_transposed(job.a)
        job.c = each_transposed(job.c)
        job.a_shifts, job.b_shifts = each_transposed(job.b_shifts), each_transposed(job.a_shifts)
    cdef void* workspace = allocate_cores(&job)
    cdef int index, a = job.transposed, b = not job.transposed  # the caller's operands, in the job
    for index in range(job.schedule.threads if job.counts_entries else 0):
        job.cores[index].counts[a] = a_counts.restart()
        job.cores[index].counts[b] = b_counts.restart()
    with nogil:
        run_job(&job)
    cdef LaneRanges of_a = empty_ranges(), of_b = empty_ranges()
    for index in range(job.schedule.threads):
        join_ranges(&of_a, &job.cores[index].ranges[a])
        join_ranges(&of_b, &job.cores[index].ranges[b])
        if job.counts_entries:
            a_counts.add(&job.cores[index].counts[a])
            b_counts.add(&job.cores[index].counts[b])
    free(workspace)
    raise_pending(&job.interrupt)
    if job.counts_entries:
        a_counts.is_complete = b_counts.is_complete = True
    return job.blocks_not_finite == 0, read_range(&of_a), read_range(&of_b)


cdef void run_job(Job* job) noexcept nogil:
    job.interrupt = start_polling()
    if job.schedule.route == TINY_STACK or job.schedule.route == DOTS:
        run_in_pool(run_whole_stack, job, 1)
    else:
        job.tasks = task_count(job)
        run_in_pool(run_tasks, job, job.schedule.threads)


cdef void run_whole_stack(void* shared, int index) noexcept nogil:
    """Run one of the routes that have no tasks."""
    cdef Job* job = <Job*>shared
    cdef FloatMode inherited
    enter_default_mode(&inherited)
    if job.schedule.route == TINY_STACK:
        run_tiny_stack(job, job.cores + index)
    else:
        run_dots(job, job.cores + index)
    restore_mode(&inherited)


cdef void run_tasks(void* shared, int index) noexcept nogil:
    """Claim tasks, in order, until none is left."""
    cdef Job* job = <Job*>shared
    cdef Core* core = job.cores + index
    cdef Task task
    cdef Py_ssize_t number
    cdef FloatMode inherited  # a thread keeps whatever mode its last user set
    enter_default_mode(&inherited)
    while not atomic_read(&job.interrupt.raised):
        number = atomic_increment(&job.tasks_claimed)
        if number >= job.tasks:
            break
        task = numbered_task(job, core, number)
        if job.schedule.route == ONE_STEP:
            run_one_step(job, core, &task)
        elif job.schedule.route == FEW_ROWS:
            run_few_rows(job, core, &task)
        else:
            run_packed(job, core, &task)
        atomic_increment(&job.tasks_done)
    if core == job.cores:
        wait_for(job, core, &job.tasks_done, job.tasks)  # only the caller can see a Ctrl-C
    restore_mode(&inherited)
