"""The driver: deals block rows out to OpenMP threads, the "cores", and runs a kernel on each.

It is built for the baseline instruction set. Vectors belong to the kernel that it is handed.
"""

from cpython.buffer cimport PyBUF_STRIDES, PyBuffer_Release, PyObject_GetBuffer
from cpython.pycapsule cimport PyCapsule_GetPointer
from cython.parallel cimport parallel, threadid
from libc.math cimport INFINITY, ldexp
from libc.stdint cimport uint16_t, uint64_t
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy, memset
from posix.time cimport CLOCK_MONOTONIC, clock_gettime, timespec

from .contract cimport (
    CACHE_LINE, FRACTAL, MAX_DEPTH, MAX_PANEL, MAX_TERMS, STRETCH,
    Block, Engine, Extremes, Kernel, Lookahead, Matrix, Splitting, Term, Transfer,
    lies_by_rows, padded, start_transfer, submatrix,
)
from .system cimport (
    FE_DFL_ENV, atomic_increment, atomic_read, fegetenv, fenv_t, fesetenv, sched_yield,
)

include "arguments.pxi"
include "interrupt.pxi"
include "job.pxi"
include "loops.pxi"
include "lookahead.pxi"
include "modes.pxi"
include "passes.pxi"

MAX_SLICE_DEPTH = MAX_DEPTH
PANEL_WIDTH = MAX_PANEL


def multiply(
    kernel, plan, schedule, bint double_buffered, a, b, c, shifts=None, bint start_from_c=False
):
    """Write the product of two non-empty stacks of one shape to `c`; say whether it is finite.

    `c` is aligned, in native byte order, and overlaps neither operand.
    """
    cdef Stack a_stack = Stack(a), b_stack = Stack(b), c_stack = Stack(c), a_shifts, b_shifts
    cdef Job job
    memset(&job, 0, sizeof(job))
    job.kernel = as_kernel(kernel)
    job.a, job.b, job.c = a_stack.matrices(), b_stack.matrices(), c_stack.matrices()
    job.double_buffered, job.start_from_c = double_buffered, start_from_c
    read_plan(&job, plan)
    job.schedule = Schedule(
        schedule.height, schedule.width, schedule.span,
        schedule.slice_depth, schedule.block_depth, schedule.group_depth,
        schedule.resident, schedule.share_groups, schedule.threads,
    )
    if shifts is not None:
        a_shifts, b_shifts = Stack(shifts.of_a), Stack(shifts.of_b)
        job.a_shifts, job.b_shifts = a_shifts.matrices(), b_shifts.matrices()
        job.a_shifts.first.column_stride = job.b_shifts.first.row_stride = 0
        job.a_shifts.first.columns = job.b_shifts.first.rows = job.a.first.columns
        job.a_splitting.band_floor, job.a_splitting.band_ceiling = plan.a_splitting.window.band
        job.b_splitting.band_floor, job.b_splitting.band_ceiling = plan.b_splitting.window.band
        job.unshift = shifts.undo

    cdef void* workspace = allocate_cores(&job)
    with nogil:
        run_job(&job)
    free(workspace)
    raise_pending(&job.interrupt)
    return job.blocks_not_finite == 0


cdef int read_plan(Job* job, plan) except -1:
    job.mode = plan.mode
    job.a_splitting, job.b_splitting = as_splitting(plan.a_splitting), as_splitting(plan.b_splitting)
    length, fraction_bits, toward_zero = plan.engine
    job.engine = Engine(length, fraction_bits, toward_zero)
    for a_word, b_word, weight in plan.products:
        job.products[job.product_count] = Product(a_word, b_word, weight)
        job.product_count += 1
    return 0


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
    cdef char* buffers = memory + header + (-<size_t>(memory + header)) % CACHE_LINE
    job.cores = <Core*>memory
    for index in range(threads):
        lay_out(job, &job.cores[index], buffers + index * each)
    return memory


cdef void run_job(Job* job) noexcept nogil:
    job.tasks = output_count(job) * (group_count(job) if job.schedule.share_groups else 1)
    job.interrupt = no_interrupt_yet()
    if job.schedule.threads == 1:
        run_core(job, job.cores)
    else:
        with parallel(num_threads=job.schedule.threads):
            run_core(job, job.cores + threadid())


cdef void run_core(Job* job, Core* core) noexcept nogil:
    """Claim tasks, in order, until none is left."""
    cdef Task task
    cdef Py_ssize_t number
    cdef fenv_t inherited  # a pool's thread keeps whatever its last user set
    fegetenv(&inherited)
    fesetenv(FE_DFL_ENV)
    while not atomic_read(&job.interrupt.raised):
        number = atomic_increment(&job.tasks_claimed)
        if number >= job.tasks:
            break
        task = numbered_task(job, core, number)
        run_task(job, core, &task)
        atomic_increment(&job.tasks_done)
    if core == job.cores:
        wait_for(job, core, &job.tasks_done, job.tasks)  # OpenMP's barrier would miss a Ctrl-C
    fesetenv(&inherited)


cdef bint wait_for(Job* job, Core* core, const Py_ssize_t* counter, Py_ssize_t goal) noexcept nogil:
    """Wait until other cores have raised a counter to `goal`. Return False if interrupted."""
    while atomic_read(counter) < goal:
        if interrupted(&job.interrupt, core == job.cores):
            return False
        sched_yield()
    return True


cdef inline Py_ssize_t output_count(const Job* job) noexcept nogil:
    """The number of separate pieces of C."""
    return (
        job.c.count
        * pieces(job.c.first.rows, job.schedule.height)
        * pieces(job.c.first.columns, job.schedule.span)
    )


cdef Task numbered_task(const Job* job, Core* core, Py_ssize_t number) noexcept nogil:
    """Tasks run through the block rows, then the spans, the stack and, if shared, the groups."""
    cdef Py_ssize_t height = job.schedule.height, span = job.schedule.span, k = job.a.first.columns
    cdef Py_ssize_t block_rows = pieces(job.c.first.rows, height)
    cdef Py_ssize_t spans = pieces(job.c.first.columns, span)
    cdef Py_ssize_t output = number % output_count(job), item = output // (block_rows * spans)
    cdef Py_ssize_t row = output % block_rows * height, column = output // block_rows % spans * span
    cdef Task task = Task(
        a=part_of(&job.a, item, row, 0, height, k),
        b=part_of(&job.b, item, 0, column, k, span),
        c=part_of(&job.c, item, row, column, height, span),
        a_shifts=part_of(&job.a_shifts, item, row, 0, height, k),
        b_shifts=part_of(&job.b_shifts, item, 0, column, k, span),
        first_k=0,
        end_k=k,
        owner=core,
    )
    if job.schedule.share_groups:  # then there are no more outputs than cores
        task.first_k = number // output_count(job) * job.schedule.group_depth
        task.end_k = min(task.first_k + job.schedule.group_depth, k)
        task.owner = job.cores + output
    return task


cdef inline Matrix part_of(
    const Matrices* stack, Py_ssize_t item,
    Py_ssize_t row, Py_ssize_t column, Py_ssize_t rows, Py_ssize_t columns,
) noexcept nogil:
    cdef Matrix whole = matrix_at(stack, item)
    return submatrix(&whole, row, column, rows, columns)
