# The one kernel source. Each instruction set compiles it against its own header, and hands the
# driver the table of functions that contract.pxd describes.

from cpython.pycapsule cimport PyCapsule_New
from libc.math cimport INFINITY, NAN
from libc.float cimport FLT_MAX, FLT_MIN
from libc.stdint cimport uint16_t, uint32_t, uint64_t
from libc.string cimport memcpy, memset

from .contract cimport (
    AS_FP16, AS_TWO_HALVES, CACHE_LINE, CHAIN, CHANGED, CUBE, EXPOSURE_LIFT, FRACTAL, FRACTAL_SIZE,
    FUSED, FUSED_AS_MI300X, IN_DOUBLES, IN_FLOATS, IN_INTEGERS, MAX_DEPTH, MAX_LENGTH, MAX_PANEL,
    MAX_TINY_ENTRIES, MAX_TINY_SIDE, MAX_WORDS, MAX_WORDS_OF_ROWS, NOT_FINITE, REORDERED,
    SEQUENTIAL, STRETCH, TERMWISE, TIES_AWAY, TO_NEAREST, TREE,
    Block, Direction, Dots, Engine, Exposure, Extremes, Kernel, Lookahead, Matrix, Mode, Rounding,
    Slice, Span, Splitting, Storage, Term, TinyStack, Transfer, Unpacked,
    entry, lies_by_rows, padded, planes_per_word, rows_of_plane, submatrix, transposed_view,
)
from .system cimport clear_inexact_flag, inexact_flag, round_toward_zero

include "vector.pxi"
include "doubles.pxi"
include "fractal.pxi"
include "round.pxi"
include "span.pxi"
include "split.pxi"
include "exposure.pxi"
include "pack.pxi"
include "scan.pxi"
include "microkernel.pxi"
include "general_step.pxi"
include "in_floats.pxi"
include "codes.pxi"
include "in_integers.pxi"
include "in_doubles.pxi"
include "engine.pxi"
include "stage.pxi"
include "zeros.pxi"
include "block.pxi"
include "terms.pxi"
include "few_rows.pxi"
include "one_step.pxi"
include "tiny.pxi"
include "dot.pxi"
include "planes.pxi"

cdef Kernel table = Kernel(
    pack, multiply, multiply_rows, multiply_step, multiply_tiny, multiply_dots, round_entries,
    widen_entries, read_block, write_back, first_below, scan,
)

KERNEL = PyCapsule_New(&table, "sgemmcube.Kernel", NULL)
