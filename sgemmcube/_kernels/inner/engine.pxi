# The ways to an engine's bits on one micro-tile. Each takes and leaves the accumulators in L0C.
#
# Offers runs_on_any_tile, least_power, screen_words, quick_tile.
# Uses codes.pxi, in_doubles.pxi, in_floats.pxi, in_integers.pxi, microkernel.pxi, span.pxi,
#   vector.pxi.
#
#   CUBE, SEQUENTIAL   the microkernel         those two engines, on any tile unless they flush
#   IN_FLOATS          FP32 arithmetic         other chains, trees and steps of one, on a tame tile
#   IN_INTEGERS        int32 sums              the devices with fraction bits, on a tame tile
#   IN_DOUBLES         FP64 sums, if exact     other fused steps, on a tame tile
#
# Where its path does not apply, a tile takes the general step, tens of times more slowly.
#
# A tile is tame if its non-zero words lie in [2**-52, 2**52), and its non-zero accumulators in
# [2**-100, 2**120). Then every product is exact in FP32, every sum is a multiple of 2**-126, and
# nothing overflows; so subnormals, inf and NaN need no thought. All finite FP16 words are tame.

cdef inline bint runs_on_any_tile(const Engine* engine) noexcept nogil:
    return (engine.path == CUBE or engine.path == SEQUENTIAL) and not engine.flush


cdef inline vfloat least_power(int fraction_bits) noexcept nogil:
    """A floor for 2**E. Tame terms are multiples of 2**-126, so no smaller unit would cut them."""
    return power_of_two(splat_bits(fraction_bits - 126))


cdef bint screen_words(
    float* words, Py_ssize_t count, Py_ssize_t powers, const Engine* engine
) noexcept nogil:
    """Flush staged words and write their powers, as the engine needs. Say whether all are tame."""
    cdef vfloat least_normal = splat(engine.least_normal), x, power
    cdef Seen seen = nothing_seen()
    cdef bint flush = engine.flush, aligns = engine.fraction_bits != 0
    cdef bint as_codes = engine.path == IN_INTEGERS
    cdef float* place
    cdef Py_ssize_t vector
    for vector in range(count // LANES):
        place = words + vector * LANES
        x = load(place)
        if flush:
            x = keep(~less(magnitude(x), least_normal), x)
            store(place, x)
        see(&seen, x)
        if as_codes:
            store(place + powers, exponent_codes(x, least_normal))
        elif aligns:
            power = maximum(leading_power(x), least_normal)
            store(place + powers, keep(less(splat(0), magnitude(x)), power))
    return lies_within(seen, 2.0**-52, 2.0**52)


cdef inline bint starts_tame(const Tile* tile) noexcept nogil:
    cdef Seen seen = nothing_seen()
    cdef int row, vector
    for vector in range(tile.vectors if tile.carried else 0):
        for row in range(TILE_ROWS):
            if row < tile.rows:
                see(&seen, starting_value(tile, row, vector))
    return lies_within(seen, 2.0**-100, 2.0**120)


cdef bint quick_tile(const Tile* tile, const Block* block, bint tame_words) noexcept nogil:
    """Take the engine's path. False means that it does not apply, and may have spoilt L0C.

    Operands and results lie in memory, so the compiler cannot move the arithmetic past the places
    that set the rounding or read the flag.
    """
    cdef const Engine* engine = &block.engine
    if not (runs_on_any_tile(engine) or tame_words and starts_tame(tile)):
        return False
    if engine.path == IN_DOUBLES:
        clear_inexact_flag()
        tile_in_doubles(tile, engine)
        return not inexact_flag()

    if engine.toward_zero:
        round_toward_zero(True)
    if engine.path == IN_INTEGERS:
        tile_in_integers(tile, engine)
    elif engine.path == IN_FLOATS:
        tile_in_floats(tile, engine)
    else:
        float_tile(tile, engine.path == SEQUENTIAL, block.storage)
    if engine.toward_zero:
        round_toward_zero(False)
    return True
