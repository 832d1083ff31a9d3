# One block product: the loops around the microkernel.
#
# Offers multiply.
# Uses floats.pxi, general_step.pxi, microkernel.pxi, pack.pxi, paths.pxi, prefetch.pxi,
#   safe_tile.pxi, stage.pxi, zeros.pxi.
#
#   for each panel of B                 staged to L0B, one word at a time
#       for each term                   HH, LH, HL
#           for each non-zero tile      its rows of A are staged to L0A on first use
#               fractal steps in L0C, drained into the term's sum
#               now and then, a fractal of the next B block is packed

cdef enum:
    RUN_ROWS = 96  # micro-tiles run back to back for this many rows


cdef struct Progress:
    uint32_t staged_a[MAX_WORDS]  # a bit for each strip
    int least_of_a, least_of_b  # exponents, for the fast path: of all A so far, and of B's panel
    # The background transfer is spread evenly over the rows of all panels and terms.
    Transfer* background
    Py_ssize_t fractals, rows, credit


cdef void multiply(const Block* block, Transfer* background, Lookahead* lookahead) noexcept nogil:
    cdef vfloat l0c[TILE_ROWS * TILE_VECTORS]
    cdef Py_ssize_t all_rows = (block.columns + PANEL - 1) // PANEL * block.term_count * block.rows
    cdef Progress progress
    memset(&progress, 0, sizeof(progress))
    progress.least_of_a, progress.background = NO_WORDS, background
    progress.fractals, progress.rows = background.remaining, all_rows
    cdef Py_ssize_t vectors_left = (block.columns + LANES - 1) // LANES, column = 0
    cdef int index, staged_b_word
    cdef uint32_t nonzero_rows
    cdef Term term
    cdef Tile tile
    tile.b, tile.l0c, tile.lookahead = block.l0b, <float*>l0c, lookahead
    tile.l0c_stride, tile.length = L0C_STRIDE, block.engine.length
    tile.steps, tile.a_powers = block.depth // FRACTAL, block.a_plane_size
    cdef NonzeroStrips nonzero = find_nonzero_strips(block)

    while vectors_left:
        # A panel of one vector cannot keep the multipliers busy, so the last four go two and two.
        tile.vectors = 2 if vectors_left == 4 else min(vectors_left, TILE_VECTORS)
        staged_b_word = -1
        for index in range(block.term_count):
            term, nonzero_rows = block.terms[index], ~<uint32_t>0
            if may_skip_zeros(&term):
                nonzero_rows = nonzero.of_a[term.a_word]
                if not nonzero.of_b[term.b_word] & strips_of(column, tile.vectors * LANES):
                    nonzero_rows = 0
            if nonzero_rows and term.b_word != staged_b_word:
                staged_b_word = term.b_word
                progress.least_of_b = stage_b(block, term.b_word, column, tile.vectors)
            multiply_panel(block, term, &tile, column, nonzero_rows, &progress)
        column += tile.vectors * LANES
        vectors_left -= tile.vectors
    pack(background, background.remaining, lookahead)
    prefetch_segments(lookahead, lookahead.end - lookahead.next)  # left over by skipped tiles


cdef inline void multiply_panel(
    const Block* block, Term term, Tile* tile, Py_ssize_t column, uint32_t nonzero_rows,
    Progress* progress,
) noexcept nogil:
    """Compute one term on one panel, from its top micro-tile to its bottom one."""
    cdef Py_ssize_t rows = block.rows, depth = block.depth, stride = rows_of_plane(rows) * LANES
    cdef Py_ssize_t row = 0, offset = column * rows_of_plane(rows), run, end
    cdef float* l0a = staged_a(block, term.a_word)
    cdef bint plain = drains_itself(&block.engine) and not term.carried, is_nonzero_run
    tile.carried = term.carried != NULL
    tile.drain = Drain(NULL, stride, term.weight, term.overwrite)

    while row < rows:
        is_nonzero_run = nonzero_rows & strips_of(row, 1) != 0
        end = min(end_of_run(nonzero_rows, row), rows)
        tile.drain.target = term.target + offset
        if is_nonzero_run:
            # A last few rows go one by one, which is cheaper than a tile of mostly padding.
            tile.rows = TILE_ROWS if 2 * (rows - row) >= TILE_ROWS else 1
            tile.count = max(min(end - row, RUN_ROWS) // TILE_ROWS, 1) if plain else 1
            run = tile.count * tile.rows
            stage_rows(block, term.a_word, row, run, progress)
            tile.a = l0a + start_of_row(row, depth)
            if plain:
                float_tile(tile, block)
            else:
                tile_through_l0c(
                    block, &term, tile, offset,
                    are_safe_words(progress.least_of_a, progress.least_of_b, &block.engine),
                )
            if term.running_sum:
                add_columns(term.running_sum + offset, tile.drain.target, stride, run, tile.vectors)
        else:
            run = end - row
            if term.overwrite:
                clear_columns(tile.drain.target, stride, run, tile.vectors)
        pack_in_background(progress, run, tile.lookahead)
        row, offset = row + run, offset + run * LANES


cdef inline void stage_rows(
    const Block* block, int word, size_t first, size_t count, Progress* progress
) noexcept nogil:
    """Bring some rows of A to L0A, unless an earlier panel has."""
    cdef uint32_t missing = strips_of(first, count) & ~progress.staged_a[word]
    cdef int least
    progress.staged_a[word] |= missing
    while missing:
        least = stage_a(block, word, trailing_zeros(missing) * FRACTAL)
        progress.least_of_a = min(progress.least_of_a, least)
        missing &= missing - 1


cdef void tile_through_l0c(
    const Block* block, const Term* term, Tile* tile, Py_ssize_t offset, bint words_are_safe
) noexcept nogil:
    """Compute a tile that needs its accumulators in memory: in a deep block, or on a fast path."""
    cdef Drain into_sum = tile.drain, into_l0c = Drain(tile.l0c, L0C_STRIDE, 1, True)
    cdef Tile in_place
    if term.carried == term.target and works_in_place(&block.engine):
        in_place = tile[0]
        in_place.l0c, in_place.l0c_stride = into_sum.target, into_sum.stride
        if not try_fast_path(&in_place, block, words_are_safe):
            general_tile(&in_place, &block.engine)
        return

    if term.carried:
        drain_tile(tile, into_l0c, term.carried + offset, into_sum.stride)
    if drains_itself(&block.engine):
        float_tile(tile, block)
        return

    tile.drain = into_l0c
    if not try_fast_path(tile, block, words_are_safe):
        if term.carried:
            drain_tile(tile, into_l0c, term.carried + offset, into_sum.stride)
        general_tile(tile, &block.engine)
    tile.drain = into_sum
    drain_tile(tile, into_sum, tile.l0c, L0C_STRIDE)


cdef inline bint works_in_place(const Engine* engine) noexcept nogil:
    """Whether the engine's path takes accumulators at any stride, and never fails halfway."""
    return engine.path == IN_INTEGERS or engine.path == IN_FLOATS


cdef inline bint drains_itself(const Engine* engine) noexcept nogil:
    """Whether the microkernel can add to the sums too, which always round to nearest."""
    return runs_on_any_tile(engine) and not engine.toward_zero


cdef inline void drain_tile(
    const Tile* tile, Drain drain, const float* source, Py_ssize_t stride
) noexcept nogil:
    """Drain a tile that lies in memory."""
    cdef float* target
    cdef vfloat acc
    cdef int rows = tile.rows, row, vector
    for vector in range(tile.vectors):
        for row in range(TILE_ROWS):
            if row < rows:
                target = drain.target + vector * drain.stride + row * LANES
                acc = load(source + vector * stride + row * LANES)
                drain_vector(target, drain.weight, acc, drain.overwrite)


cdef inline void add_columns(
    float* total, const float* part, Py_ssize_t stride, Py_ssize_t rows, int vectors
) noexcept nogil:
    cdef Py_ssize_t vector, row, place
    for vector in range(vectors):
        for row in range(rows):
            place = vector * stride + row * LANES
            store(total + place, load(total + place) + load(part + place))


cdef inline void clear_columns(
    float* sums, Py_ssize_t stride, Py_ssize_t rows, int vectors
) noexcept nogil:
    cdef int vector
    for vector in range(vectors):
        memset(sums + vector * stride, 0, rows * LANES * sizeof(float))


cdef inline void pack_in_background(
    Progress* progress, Py_ssize_t rows, Lookahead* lookahead
) noexcept nogil:
    """Pack the share of the next B block that is due after so many more rows."""
    cdef Py_ssize_t due = 0
    progress.credit += progress.fractals * rows
    while progress.credit >= progress.rows:
        progress.credit -= progress.rows
        due += 1
    if due:
        pack(progress.background, due, lookahead)
