# The one kernel source. Each instruction set compiles it against its own header, and hands the
# driver the table of functions that contract.pxd describes.

from cpython.pycapsule cimport PyCapsule_New
from libc.math cimport INFINITY
from libc.stdint cimport uint16_t, uint32_t
from libc.string cimport memcpy, memset

from .contract cimport (
    CACHE_LINE, FRACTAL, FRACTAL_SIZE, MAX_DEPTH, MAX_PANEL, MAX_TINY_SIDE, STRETCH,
    Block, Engine, Extremes, Kernel, Lookahead, Matrix, Splitting, Term, TinyStack, Transfer,
    lies_by_rows, padded, submatrix,
)
from .system cimport FE_TONEAREST, FE_TOWARDZERO, fesetround

include "vector.pxi"
include "fractal.pxi"
include "split.pxi"
include "pack.pxi"
include "scan.pxi"
include "microkernel.pxi"
include "tensor_core.pxi"
include "stage.pxi"
include "block.pxi"
include "single_row.pxi"
include "tiny.pxi"
include "planes.pxi"

cdef Kernel table = Kernel(
    pack, multiply, multiply_row, multiply_tiny, read_block, write_back, scan
)

KERNEL = PyCapsule_New(&table, "sgemmcube.Kernel", NULL)
