# Shifting, splitting and packing an operand. A run of entries is gathered in the planes' order, so
# the operand is read once for all the planes, whatever its strides.
#
# Offers STEP, pack, pieces.
# Uses tasks.pxi, split.pxi.
#
# Layout. A plane is a series of panels, each of `width` lines. A panel holds STEP words of its
# first line, then of its second, and so on, and then the next step along k:
#   plane[((panel * steps + step) * width + line) * STEP + k]
# Lines and steps are padded with zeros. With a width of 1, a plane is a plain row-major matrix.

cdef enum:
    STEP = 4
    RUNS_PER_TASK = 16
    LARGEST_SHIFT = 1000  # of one multiplication: FP64 may not hold 2**shift


cdef struct Packing:
    Matrices lines  # FP64 and finite, with a line in each row
    Matrices shifts  # a column of C ints, or one for all the lines
    Matrices planes  # with a plane in each row
    int width
    Py_ssize_t tasks_per_matrix
    Splitter splitter


cdef inline Py_ssize_t pieces(Py_ssize_t length, Py_ssize_t piece) noexcept nogil:
    return (length + piece - 1) // piece


cdef int pack(target, Splitter splitter) except -1:
    """Fill the planes of a `PackingTarget`."""
    cdef Stack lines = Stack(target.lines), shifts = Stack(target.shifts)
    cdef Stack planes = Stack(target.planes)
    cdef Packing job
    job.lines, job.shifts, job.planes = lines.matrices(), shifts.matrices(), planes.matrices()
    if job.shifts.first.rows == 1:
        job.shifts.first.row_stride = 0
    job.width, splitter.bias = target.width, target.bias
    splitter.planes, splitter.plane_size = job.planes.first.rows, job.planes.first.columns
    job.splitter, job.tasks_per_matrix = splitter, pieces(splitter.plane_size, RUNS_PER_TASK * RUN)
    cdef Tasks tasks
    tasks.run, tasks.job, tasks.scratch_size = pack_runs, &job, sizeof(Run)
    tasks.count = job.planes.count * job.tasks_per_matrix
    return run_tasks(&tasks, target.threads)


cdef void pack_runs(Tasks* tasks, Py_ssize_t number, int core) noexcept nogil:
    cdef const Packing* job = <const Packing*>tasks.job
    cdef Run* run = <Run*>tasks.scratch + core
    cdef Py_ssize_t item = number // job.tasks_per_matrix
    cdef Py_ssize_t start = number % job.tasks_per_matrix * RUNS_PER_TASK * RUN
    cdef Py_ssize_t end = min(start + RUNS_PER_TASK * RUN, job.splitter.plane_size)
    cdef Matrix lines = matrix_at(&job.lines, item), shifts = matrix_at(&job.shifts, item)
    cdef uint8_t* words = <uint8_t*>matrix_at(&job.planes, item).data
    cdef int count, i
    while start < end:
        count = min(RUN, end - start)
        gather(lines, shifts, job.width, start, count, run)
        for i in range(count):
            run.entries[i] = shifted(run.entries[i], run.shifts[i])
        job.splitter.split(job.splitter, run, count, words + start)
        start += count


cdef void gather(
    Matrix lines, Matrix shifts, int width, Py_ssize_t start, int count, Run* run
) noexcept nogil:
    """Copy the entries that belong at `count` places of a plane from `start` on, with shifts."""
    cdef Py_ssize_t steps = pieces(lines.columns, STEP), first_step = start // (STEP * width)
    cdef Py_ssize_t first_line = first_step // steps * width, step = first_step % steps
    cdef Py_ssize_t place = 0, depth, line, i, k
    cdef int shift
    cdef const char* source
    memset(run.entries, 0, count * sizeof(double))
    memset(run.shifts, 0, count * sizeof(int))
    while place < count:
        depth = min(STEP, lines.columns - step * STEP)
        for line in range(min(width, lines.rows - first_line)):
            shift = (<const int*>entry(&shifts, first_line + line, 0))[0]
            source, i = entry(&lines, first_line + line, step * STEP), place + line * STEP
            for k in range(STEP):
                run.shifts[i + k] = shift
            for k in range(STEP):
                if k < depth:
                    memcpy(run.entries + i + k, source + k * lines.column_stride, sizeof(double))
        place, step = place + STEP * width, step + 1
        if step == steps:
            first_line, step = first_line + width, 0


cdef inline double shifted(double x, int shift) noexcept nogil:
    """x * 2**shift. If that underflows to zero, a tiny number stands in, whose ceiling is 1."""
    cdef int first = max(-LARGEST_SHIFT, min(shift, LARGEST_SHIFT))
    cdef double y = x * two_to_the(first) * two_to_the(shift - first)
    return DBL_MIN if y == 0 and x != 0 else y


cdef inline double two_to_the(int exponent) noexcept nogil:
    cdef uint64_t bits = <uint64_t>(1023 + exponent) << 52
    cdef double power
    memcpy(&power, &bits, sizeof(power))
    return power
