# The fast paths to an engine's bits on one micro-tile. Each reads and writes accumulators in L0C.
#
# Offers runs_on_any_tile, prepare_words, try_fast_path.
# Uses exponent_codes.pxi, floats.pxi, in_doubles.pxi, in_floats.pxi, in_integers.pxi,
#   magnitude_range.pxi, microkernel.pxi, safe_tile.pxi.
#
#   CUBE, SEQUENTIAL   the microkernel         those two engines and reversed steps, on any tile
#                                              unless they flush
#   IN_FLOATS          FP32 arithmetic         other chains, trees and steps of one, on a safe tile
#   IN_INTEGERS        int32 sums              the devices with fraction bits, on a safe tile
#   IN_DOUBLES         FP64 sums, if exact     other fused steps, on a safe tile
#   GENERAL            none                    other chains and trees, on FP32 words
#
# safe_tile.pxi says which tiles are safe. Where its engine's path does not apply, a tile takes the
# general step, which is tens of times slower.

cdef inline bint runs_on_any_tile(const Engine* engine) noexcept nogil:
    return (engine.path == CUBE or engine.path == SEQUENTIAL) and not engine.flush


cdef int prepare_words(
    float* words, Py_ssize_t count, Py_ssize_t powers, const Engine* engine
) noexcept nogil:
    """Flush staged words and write their powers, as the engine needs. Return `least_exponent`."""
    cdef vfloat least_normal = splat(engine.least_normal), x, power
    cdef RunningRanges running = empty_running_ranges()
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
        track(&running, x)
        if as_codes:
            store(place + powers, exponent_codes(x, least_normal))
        elif aligns:
            power = maximum(leading_power(x), least_normal)
            store(place + powers, keep(less(splat(0), magnitude(x)), power))
    return least_exponent(running)


cdef bint try_fast_path(const Tile* tile, const Block* block, bint words_are_safe) noexcept nogil:
    """Run the engine's path. Return False if it does not apply: L0C may then be overwritten.

    Operands and results lie in memory, so the compiler cannot move the arithmetic past the places
    that set the rounding or read the flag.
    """
    cdef const Engine* engine = &block.engine
    if engine.path == GENERAL:
        return False
    if not (runs_on_any_tile(engine) or words_are_safe and accumulators_are_safe(tile)):
        return False
    if engine.path == IN_DOUBLES:
        clear_inexact_flag()
        tile_in_doubles(tile, engine, block.doubles)
        return not inexact_flag()

    if engine.toward_zero:
        round_toward_zero(True)
    if engine.path == IN_INTEGERS:
        tile_in_integers(tile, engine)
    elif engine.path == IN_FLOATS:
        tile_in_floats(tile, engine)
    else:
        float_tile(tile, block)
    if engine.toward_zero:
        round_toward_zero(False)
    return True
