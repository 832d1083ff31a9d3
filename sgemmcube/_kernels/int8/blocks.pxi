# The loops around the microkernel. A task takes one block of C through all the terms, so its sums
# stay in the cache, and no term is ever stored whole.
#
#   for each term
#     for each slice of k
#       for each panel of B                  stays in the first-level cache, if k is short
#         for each panel of A                the block's stay in the second-level cache
#           multiply a tile, and add it to the sums
#   write the sums to C
#
# Offers multiply_planes.
# Uses floats.pxi, tasks.pxi, pack.pxi, microkernel.pxi, combine.pxi.

cdef enum:
    TERMS_BETWEEN_POLLS = 16


cdef struct Job:
    Matrices a, b  # with a plane in each row
    Matrices c  # FP64, with contiguous rows
    Py_ssize_t steps
    int side  # of a block: a multiple of both sides of a tile
    const Term* terms
    int term_count
    bint has_moduli, vnni
    Reduction reduction


cdef struct Block:
    const uint8_t* a  # the block's first panel, in the first plane
    const uint8_t* b
    int panels_of_a, panels_of_b
    int32_t* tile
    # These hold a value for each entry, tile by tile.
    double* sums
    double* low_sums
    double* earlier_slices  # of the current term


cdef int multiply_planes(a, b, c, terms, reduction, int side, int threads, bint vnni) except -1:
    cdef Stack a_stack = Stack(a), b_stack = Stack(b), c_stack = Stack(c), table = Stack(terms)
    cdef Job job
    job.a, job.b, job.c = a_stack.matrices(), b_stack.matrices(), c_stack.matrices()
    cdef Py_ssize_t m = job.c.first.rows, n = job.c.first.columns
    job.steps, job.side = job.a.first.columns // (pieces(m, TILE_ROWS) * TILE_ROWS * STEP), side
    job.terms, job.term_count = <const Term*>table.view.buf, len(terms)
    job.has_moduli, job.vnni = reduction is not None, vnni
    if job.has_moduli:
        job.reduction = as_reduction(reduction)
    cdef Tasks tasks
    tasks.run, tasks.job = run_block, &job
    tasks.count = job.c.count * pieces(m, side) * pieces(n, side)
    tasks.scratch_size = TILE_SIZE * sizeof(int32_t) + 3 * side * side * sizeof(double)
    return run_tasks(&tasks, threads)


cdef void run_block(Tasks* tasks, Py_ssize_t number, int core) noexcept nogil:
    cdef const Job* job = <const Job*>tasks.job
    cdef Py_ssize_t across = pieces(job.c.first.columns, job.side)
    cdef Py_ssize_t down = pieces(job.c.first.rows, job.side), item = number // (across * down)
    cdef Py_ssize_t row = number // across % down * job.side, column = number % across * job.side
    cdef Matrix c = matrix_at(&job.c, item)
    c = submatrix(&c, row, column, job.side, job.side)

    cdef Block block
    block.a = <uint8_t*>matrix_at(&job.a, item).data + row * job.steps * STEP
    block.b = <uint8_t*>matrix_at(&job.b, item).data + column * job.steps * STEP
    block.panels_of_a = pieces(c.rows, TILE_ROWS)
    block.panels_of_b = pieces(c.columns, TILE_COLUMNS)
    cdef Py_ssize_t size = block.panels_of_a * block.panels_of_b * TILE_SIZE, step
    block.tile = <int32_t*>(tasks.scratch + core * tasks.scratch_size)
    block.sums = <double*>(block.tile + TILE_SIZE)
    block.low_sums, block.earlier_slices = block.sums + size, block.sums + 2 * size
    memset(block.sums, 0, (2 if job.has_moduli else 1) * size * sizeof(double))

    cdef int term
    for term in range(job.term_count):
        step = 0
        while step < job.steps:
            if (step or (term + 1) % TERMS_BETWEEN_POLLS == 0) and should_stop(tasks, core):
                return
            if job.vnni:
                multiply_slice(job, &block, job.terms[term], step, True)
            else:
                multiply_slice(job, &block, job.terms[term], step, False)
            step += DEEPEST_SLICE // STEP
    if job.has_moduli:
        reduce_sums(job.reduction, size, block.sums, block.low_sums)
    write_sums(&block, &c)


cdef inline void multiply_slice(
    const Job* job, const Block* block, Term term, Py_ssize_t first_step, bint vnni
) noexcept nogil:
    cdef Py_ssize_t steps = min(DEEPEST_SLICE // STEP, job.steps - first_step), place = 0
    cdef const uint8_t* a = block.a + term.plane_of_a * job.a.first.columns
    cdef const uint8_t* b = block.b + term.plane_of_b * job.b.first.columns
    cdef const uint8_t* panel_of_a
    cdef const uint8_t* panel_of_b
    cdef vbits bias[TILE_VECTORS]
    cdef double* total
    cdef int down, across, i
    for across in range(block.panels_of_b):
        panel_of_b = b + (across * job.steps + first_step) * TILE_COLUMNS * STEP
        bias_of_columns(panel_of_b, steps, bias, vnni)
        for down in range(block.panels_of_a):
            panel_of_a = a + (down * job.steps + first_step) * TILE_ROWS * STEP
            multiply_tile(panel_of_a, panel_of_b, steps, bias, block.tile, vnni)
            if steps == job.steps:
                add_term(term, block.tile, TILE_SIZE, block.sums + place, block.low_sums + place)
            else:
                total = block.earlier_slices + place
                for i in range(TILE_SIZE):
                    total[i] = block.tile[i] + (total[i] if first_step else 0)
                if first_step + steps == job.steps:
                    add_term(term, total, TILE_SIZE, block.sums + place, block.low_sums + place)
            place += TILE_SIZE


cdef void write_sums(const Block* block, const Matrix* c) noexcept nogil:
    cdef const double* sums
    cdef double* target
    cdef int row, across, i
    for row in range(c.rows):
        for across in range(block.panels_of_b):
            sums = block.sums + (across * block.panels_of_a * TILE_ROWS + row) * TILE_COLUMNS
            target = <double*>entry(c, row, across * TILE_COLUMNS)
            for i in range(min(TILE_COLUMNS, c.columns - across * TILE_COLUMNS)):
                target[i] = sums[i]
