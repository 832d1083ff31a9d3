"""The driver: deals block rows out to the "cores": the caller, and OpenMP threads from team.pyx.

It is built for the baseline instruction set. Vectors belong to the kernel that it is handed.
"""

import threading

from cpython.buffer cimport PyBUF_STRIDES, PyBuffer_Release, PyObject_GetBuffer
from cpython.pycapsule cimport PyCapsule_GetPointer
from libc.math cimport INFINITY, fabs, ldexp
from libc.stdint cimport int32_t, uint16_t, uint32_t, uint64_t
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy, memset

from .contract cimport (
    CACHE_LINE, CHANGED, ELEMENTWISE, EXPOSURE_LIFT, FRACTAL, L0B_SIZE, MAX_DEPTH, MAX_PANEL,
    MAX_SIDE, MAX_TERMS, MAX_TINY_ENTRIES, MAX_WORDS_OF_ROWS, NOT_FINITE, REORDERED, STRETCH,
    TERMWISE,
    Block, Dots, Engine, Exposure, Extremes, Kernel, Lookahead, Matrix, Mode, Rounding, Slice, Span,
    Splitting, Term, TinyStack, Transfer, Unpacked,
    empty_span, entry, lies_by_rows, padded, plane_count, rows_of_plane, start_transfer, submatrix,
    transposed_view,
)
from .system cimport (
    FloatMode, atomic_increment, atomic_read, enter_default_mode, now, prefer_huge_pages,
    pthread_atfork, pthread_self, restore_mode, sched_yield,
)
from .team cimport run_with_team

include "outer/arguments.pxi"
include "outer/interrupt.pxi"
include "outer/spans.pxi"
include "outer/job.pxi"
include "outer/plan.pxi"
include "outer/loops.pxi"
include "outer/unpacked.pxi"
include "outer/tasks.pxi"
include "outer/lookahead.pxi"
include "outer/shifts.pxi"
include "outer/modes.pxi"
include "outer/convert.pxi"
include "outer/tiny.pxi"
include "outer/dot.pxi"
include "outer/scans.pxi"
include "outer/harm.pxi"

MAX_BLOCK_SIDE = MAX_SIDE
MAX_SLICE_DEPTH = MAX_DEPTH
MOST_WORDS_OF_ROWS = MAX_WORDS_OF_ROWS
MOST_TINY_ENTRIES = MAX_TINY_ENTRIES
PANEL_WIDTH = MAX_PANEL
LIFT_OF_EXPOSURES = EXPOSURE_LIFT


cdef class Program:
    """A plan and a schedule, ready for any operands of the shape that they were made for."""

    cdef Job blank

    def __cinit__(self, plan, schedule, bint double_buffered):
        read_plan(&self.blank, plan)
        self.blank.schedule, self.blank.double_buffered = as_schedule(schedule), double_buffered

    def multiply(self, kernel, a, b, c, shifts=None, int start=FROM_ZERO):
        """Write the product of two non-empty stacks of one shape to `c`.

        Return whether it is finite, and the least and greatest magnitude of A, and of B.
        `c` is aligned, in native byte order, and overlaps neither operand.
        """
        cdef Stack a_stack = Stack(a), b_stack = Stack(b), c_stack = Stack(c), a_shifts, b_shifts
        cdef Job job = self.blank
        job.kernel, job.start = as_kernel(kernel), <Start>start
        job.a, job.b, job.c = a_stack.matrices(), b_stack.matrices(), c_stack.matrices()
        if shifts is not None:
            a_shifts, b_shifts = Stack(shifts.of_a), Stack(shifts.of_b)
            job.a_shifts, job.b_shifts = a_shifts.matrices(), b_shifts.matrices()
            job.a_shifts.first.column_stride = job.b_shifts.first.row_stride = 0
            job.a_shifts.first.columns = job.b_shifts.first.rows = job.a.first.columns
            job.unshift = shifts.undo

        return complete(job)

    def multiply_if_harmless(self, kernel, HarmTest test, a, b, c):
        """The same for a contiguous `c`, where a lone matrix may stand for a stack of itself.

        With a test, say whether all is plainly in order.
        """
        cdef Stack a_stack = Stack(a), b_stack = Stack(b), c_stack = Stack(c)
        cdef Job job = self.blank
        job.kernel = as_kernel(kernel)
        job.a, job.b, job.c = a_stack.matrices(), b_stack.matrices(), c_stack.matrices()
        job.a.count = job.b.count = job.c.count
        cdef Outcome outcome = complete(job)
        if test is None or not outcome[0]:
            return test is None
        found = test.by_spans(job.a, job.b, <float*>job.c.first.data, outcome[1], outcome[2])
        return found == NONE_SMALL or found == OUTWEIGHED


cdef Outcome complete(Job job) except *:
    if job.transposed:
        job.a, job.b = each_transposed(job.b), each_transposed(job.a)
        job.c = each_transposed(job.c)
        job.a_shifts, job.b_shifts = each_transposed(job.b_shifts), each_transposed(job.a_shifts)
    cdef void* workspace = allocate_cores(&job)
    with nogil:
        run_job(&job)
    cdef Span of_a = empty_span(), of_b = empty_span()
    cdef int index
    for index in range(job.schedule.threads):
        join_spans(&of_a, &job.cores[index].spans[job.transposed])
        join_spans(&of_b, &job.cores[index].spans[not job.transposed])
    free(workspace)
    raise_pending(&job.interrupt)
    return job.blocks_not_finite == 0, read_span(&of_a), read_span(&of_b)


cdef void* allocate_cores(Job* job) except NULL:
    """Allocate every core's buffers in one piece, which the caller frees."""
    cdef Core measured
    cdef int threads = job.schedule.threads, index
    cdef Py_ssize_t each = lay_out(job, &measured, NULL), header = threads * sizeof(Core)
    cdef Py_ssize_t size = header + CACHE_LINE + threads * each
    cdef char* memory = <char*>malloc(size)
    if not memory:
        raise MemoryError(
            f"cannot allocate {size} bytes of workspace for {threads} thread(s); "
            "use fewer threads or a smaller blocking"
        )
    prefer_huge_pages(memory, size)
    cdef char* buffers = aligned(memory + header)
    job.cores = <Core*>memory
    for index in range(threads):
        lay_out(job, &job.cores[index], buffers + index * each)
    return memory


cdef void run_job(Job* job) noexcept nogil:
    job.tasks = task_count(job)
    job.interrupt = no_interrupt_yet()
    run_with_team(run_core, job, job.schedule.threads)


cdef void run_core(void* shared, int index) noexcept nogil:
    """Claim tasks, in order, until none is left."""
    cdef Job* job = <Job*>shared
    cdef Core* core = job.cores + index
    cdef Task task
    cdef Py_ssize_t number
    cdef FloatMode inherited  # a pool's thread keeps whatever its last user set
    enter_default_mode(&inherited)
    while not atomic_read(&job.interrupt.raised):
        number = atomic_increment(&job.tasks_claimed)
        if number >= job.tasks:
            break
        task = numbered_task(job, core, number)
        if job.schedule.route == ONE_STEP:
            run_step(job, core, &task)
        elif job.schedule.route == FEW_ROWS:
            run_rows(job, core, &task)
        else:
            run_task(job, core, &task)
        atomic_increment(&job.tasks_done)
    if core == job.cores:
        wait_for(job, core, &job.tasks_done, job.tasks)  # only the caller can see a Ctrl-C
    restore_mode(&inherited)


cdef bint wait_for(Job* job, Core* core, const Py_ssize_t* counter, Py_ssize_t goal) noexcept nogil:
    """Wait until other cores have raised a counter to `goal`. Return False if interrupted."""
    while atomic_read(counter) < goal:
        if interrupted(&job.interrupt, core == job.cores):
            return False
        sched_yield()
    return True
