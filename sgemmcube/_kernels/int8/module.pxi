# The one source of the modules beside it: what Python calls. The caller has checked all arguments.

from libc.float cimport DBL_MIN
from libc.math cimport INFINITY, fabs, fma, trunc
from libc.stdint cimport INT64_MAX, int32_t, int64_t, uint8_t, uint16_t, uint32_t, uint64_t
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy, memset

from ..constants cimport CACHE_LINE
from ..contract cimport Matrix, entry, submatrix
from ..pool cimport run_in_pool
from ..support.arguments cimport Matrices, Stack, matrix_at
from ..support.interrupt cimport Interrupt, interrupted, raise_pending, start_polling
from ..support.system cimport (
    FloatMode, atomic_increment, atomic_read, enter_default_mode, restore_mode, sched_yield,
)

# Each file uses only those above it.
include "../inner/simd/floats.pxi"
include "scan.pxi"
include "tasks.pxi"
include "split.pxi"
include "pack.pxi"
include "microkernel.pxi"
include "combine.pxi"
include "blocks.pxi"

TILE = (TILE_ROWS, TILE_COLUMNS) if HAS_DOT_PRODUCTS else None
HAS_VNNI = cpu_has_vnni()
WORDS_PER_STEP = STEP
BIAS_OF_A = A_BIAS


def largest_magnitudes(lines, out):
    """Write each row's greatest magnitude to a contiguous array. Both are FP64."""
    cdef Stack source = Stack(lines), target = Stack(out)
    cdef Matrices x = source.matrices()
    cdef Py_ssize_t item
    with nogil:
        for item in range(x.count):
            find_largest(matrix_at(&x, item), <int64_t*>target.view.buf + item * x.first.rows)


def pack_ceilings(target):
    pack(target, Splitter(split_into_ceilings, 0, 0, 0, 0, False, NULL))


def pack_slices(target, int bits, bint to_nearest):
    pack(target, Splitter(split_into_slices, 0, 0, 0, bits, to_nearest, NULL))


def pack_residues(target, moduli):
    cdef Stack table = Stack(moduli)
    pack(target, Splitter(split_into_residues, 0, 0, 0, 0, False, <double*>table.view.buf))


def multiply(a, b, c, terms, reduction, int side, int threads, bint vnni):
    """Write the combined terms to `c`, on the microkernel. No dimension may be zero."""
    multiply_planes(a, b, c, terms, reduction, side, threads, vnni)


def add_product(terms, Py_ssize_t index, product, sums, low_sums):
    """Add a term that was multiplied elsewhere, in FP32 or FP64. All the arrays are contiguous."""
    cdef Stack table = Stack(terms), x = Stack(product), high = Stack(sums), low = Stack(low_sums)
    cdef Term term = (<Term*>table.view.buf)[index]
    cdef Py_ssize_t count = sums.size
    with nogil:
        if x.view.itemsize == sizeof(float):
            add_term(term, <float*>x.view.buf, count, <double*>high.view.buf, <double*>low.view.buf)
        else:
            add_term(
                term, <double*>x.view.buf, count, <double*>high.view.buf, <double*>low.view.buf
            )


def reduce(reduction, sums, low_sums):
    """Finish the sums of `add_product`, if its terms have moduli."""
    cdef Stack high = Stack(sums), low = Stack(low_sums)
    reduce_sums(as_reduction(reduction), sums.size, <double*>high.view.buf, <double*>low.view.buf)
