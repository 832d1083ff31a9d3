# One block product: the loops around the microkernel.
#
#   for each panel of B                 staged to L0B, one word at a time
#       for each term                   HH, LH, HL
#           for each micro-tile         its rows of A are staged to L0A on first use
#               fractal steps in L0C, drained into the term's sum
#               now and then, a fractal of the next B block is packed

cdef struct Pace:
    # Spreads a transfer's fractals evenly over a block's micro-tiles.
    Transfer* transfer
    Py_ssize_t fractals, tiles, credit


cdef void multiply(const Block* block, Transfer* background) noexcept nogil:
    cdef vfloat l0c[TILE_ROWS * TILE_VECTORS]
    cdef Tile tile = Tile(NULL, block.l0b, <float*>l0c, block.depth // FRACTAL, 0, 0, False)
    cdef Powers powers = Powers(NULL, block.l0b + MAX_DEPTH * MAX_PANEL, True)
    cdef Py_ssize_t vectors_left = (block.columns + LANES - 1) // LANES, column = 0, row
    cdef Pace pace = Pace(background, background.remaining, count_tiles(block), 0)
    cdef const Term* term
    cdef int index, staged_a_words = 0, staged_b_word

    while vectors_left:
        # A panel of one vector is too narrow to keep the multipliers busy: cut four as two and two.
        tile.vectors = 2 if vectors_left == 4 else min(vectors_left, TILE_VECTORS)
        staged_b_word = -1
        for index in range(block.term_count):
            term = &block.terms[index]
            if term.b_word != staged_b_word:
                powers.all_finite &= stage_b(block, term.b_word, column, tile.vectors)
                staged_b_word = term.b_word
            row = 0
            while row < block.rows:
                if not staged_a_words & 1 << term.a_word and row % TILE_ROWS == 0:
                    powers.all_finite &= stage_a(block, term.a_word, row)
                tile.rows = tile_height(block.rows, row)
                tile.a = staged_a(block, term.a_word, row)
                powers.a = tile.a + block.a_plane_size
                multiply_tile(block, term, &tile, &powers, row * block.stride + column)
                keep_pace(&pace)
                row += tile.rows
            staged_a_words |= 1 << term.a_word
        column += tile.vectors * LANES
        vectors_left -= tile.vectors
    pack(background, background.remaining)


cdef inline int tile_height(Py_ssize_t rows, Py_ssize_t row) noexcept nogil:
    """A last few rows go one by one, which is cheaper than a tile of mostly padding."""
    return TILE_ROWS if 2 * (rows - row) >= TILE_ROWS else 1


cdef inline Py_ssize_t count_tiles(const Block* block) noexcept nogil:
    cdef Py_ssize_t panels = (block.columns + PANEL - 1) // PANEL
    return panels * block.term_count * ((block.rows + TILE_ROWS - 1) // TILE_ROWS)


cdef inline void keep_pace(Pace* pace) noexcept nogil:
    cdef Py_ssize_t due = 0
    pace.credit += pace.fractals
    while pace.credit >= pace.tiles:
        pace.credit -= pace.tiles
        due += 1
    if due:
        pack(pace.transfer, due)


cdef inline void multiply_tile(
    const Block* block, const Term* term, Tile* tile, const Powers* powers, Py_ssize_t offset
) noexcept nogil:
    """Compute one term on the micro-tile that starts `offset` entries into the planes."""
    cdef float* target = term.target + offset
    cdef Py_ssize_t stride = block.stride
    cdef int row, line
    for row in range(tile.rows):
        for line in range(padded(PANEL) // FRACTAL):
            prefetch_near(target + row * stride + line * FRACTAL)

    tile.carried = term.carried != NULL
    if tile.carried:
        add_tile(tile, tile.l0c, PANEL, NULL, 1, term.carried + offset, stride)
    run_engine(block, tile, powers)
    add_tile(
        tile, target, stride, term.addend + offset if term.addend else NULL,
        term.weight, tile.l0c, PANEL,
    )
    if term.running_sum:
        add_tile(
            tile, term.running_sum + offset, stride, term.running_sum + offset, 1, target, stride
        )


cdef inline void run_engine(
    const Block* block, const Tile* tile, const Powers* powers
) noexcept nogil:
    """The steps read and write memory, so no arithmetic can move across a change of rounding."""
    if block.engine.toward_zero:
        fesetround(FE_TOWARDZERO)
    if block.engine.fraction_bits:
        tensor_core_steps(tile, powers, block.engine)
    else:
        float_steps(tile, block.engine.length == 1, block.bfloat)
    if block.engine.toward_zero:
        fesetround(FE_TONEAREST)


cdef inline void add_tile(
    const Tile* tile, float* target, Py_ssize_t stride, const float* addend,
    float weight, const float* source, Py_ssize_t source_stride,
) noexcept nogil:
    """target = addend + weight * source. The weight is a power of two, and its product exact."""
    cdef vfloat start
    cdef int rows = tile.rows, vectors = tile.vectors, row, vector
    for row in range(rows):
        for vector in range(TILE_VECTORS):
            if vector < vectors:
                start = splat(0)
                if addend:
                    start = load(addend + row * stride + vector * LANES)
                store(
                    target + row * stride + vector * LANES,
                    multiply_add(
                        splat(weight), load(source + row * source_stride + vector * LANES), start
                    ),
                )
