# The one kernel source. Each instruction set compiles it against its own header, and hands the
# driver the table of functions that contract.pxd describes.

from cpython.pycapsule cimport PyCapsule_New
from libc.math cimport INFINITY, NAN
from libc.float cimport FLT_MAX, FLT_MIN
from libc.stdint cimport uint16_t, uint32_t, uint64_t
from libc.string cimport memcpy, memset

from .constants cimport (
    AS_FP16, AS_TWO_HALVES, CACHE_LINE, CHAIN, CUBE, ELEMENTWISE, FRACTAL, FRACTAL_SIZE, FUSED,
    FUSED_AS_MI300X, GENERAL, IN_DOUBLES, IN_FLOATS, IN_INTEGERS, MAGNITUDE_WORD_SHIFT, MAX_LENGTH,
    MAX_PANEL, MAX_SLICE_DEPTH, MAX_TINY_ENTRIES, MAX_TINY_SIDE, MAX_WORDS, MAX_WORDS_OF_ROWS,
    REORDERED, REVERSED, SEGMENT_BYTES, SEQUENTIAL, TERMWISE, TIES_AWAY, TO_NEAREST, TREE,
    Direction, Mode, Storage,
)
from .contract cimport (
    AS_TWO_HALVES, CHANGED, NOT_FINITE, Block, ColumnStatistics, Counts, DotSums, Dots, Engine,
    Kernel, LaneRanges, Lookahead, MagnitudeWords, Matrix, Prologue, Rounding, Slice, Splitting,
    Term, TinyStack, Transfer, Unpacked, entry, is_row_major, padded, planes_per_word,
    rows_of_plane, submatrix, transposed_view,
)
from .support.system cimport clear_inexact_flag, inexact_flag, round_toward_zero, swap_bytes

# Each file uses only those above it.
include "simd/floats.pxi"
include "simd/doubles.pxi"
include "simd/prefetch.pxi"

include "operands/fractal.pxi"
include "operands/magnitude_range.pxi"
include "operands/scan.pxi"
include "operands/count.pxi"
include "operands/shift.pxi"
include "operands/prologue.pxi"

include "words/round.pxi"
include "words/split.pxi"
include "words/effective_magnitude.pxi"
include "words/pack.pxi"

include "engines/microkernel.pxi"
include "engines/general_step.pxi"
include "engines/safe_tile.pxi"
include "engines/exponent_codes.pxi"
include "engines/in_floats.pxi"
include "engines/in_integers.pxi"
include "engines/in_doubles.pxi"
include "engines/paths.pxi"

include "blocks/planes.pxi"
include "blocks/stage.pxi"
include "blocks/zeros.pxi"
include "blocks/block.pxi"

include "unpacked/terms.pxi"
include "unpacked/modes.pxi"
include "unpacked/few_rows.pxi"
include "unpacked/one_step.pxi"
include "unpacked/tiny_stack.pxi"
include "unpacked/dots.pxi"

cdef Kernel table = Kernel(
    pack, multiply, multiply_few_rows, multiply_one_step, multiply_tiny_stack, multiply_dots,
    add_dot_blocks, write_dots, round_entries, widen_entries, read_block, write_back, first_below,
    scan, count_matrix, track_columns, unshift, copy_matrix,
)

KERNEL = PyCapsule_New(&table, "sgemmcube.Kernel", NULL)
