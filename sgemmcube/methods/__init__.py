"""Other ways to FP32 accuracy on a matrix engine, each summed in the order that its authors chose.

Every method is called as `f(a, b, **options)`. It accepts the arrays that `gemm` does, has the
shapes of `numpy.matmul`, and returns float32, or float64 if its name ends in `_fp64`. Its bits do
not depend on the threads, the BLAS or the caller's floating-point mode.

A method splits each entry into words of a narrow format, and multiplies matrices of words. Product
`ij` is word i of A times word j of B, and word 0 is the high one. A chunk is a run of consecutive
k. A method is "to the bit" if every rounding was taken from its authors' code.
"""

from ._ape import ape, ape_choice
from ._compilers import triton, xla
from ._complex import complex_product
from ._cutlass_3xtf32 import cutlass_3xtf32
from ._cutlass_bf16x9 import cutlass_bf16x9
from ._fp8 import fp8_words
from ._mixpert import mixpert, mixpert_choice
from ._ootomo import cumpsgemm, cumpsgemm_choice, ootomo_yokota
from ._openblas import openblas_sgemm
from ._ozaki_1 import ozaki_1, ozaki_1_fp64
from ._ozaki_2 import ozaki_2, ozaki_2_fp64
from ._quantensor import quantensor
from ._undrained import egemm_tc, markidis

# Comparisons list the methods in this order, and the probe tries them in it.
__all__ = [  # noqa: RUF022
    "ootomo_yokota",
    "cumpsgemm",
    "cumpsgemm_choice",
    "cutlass_3xtf32",
    "cutlass_bf16x9",
    "triton",
    "xla",
    "ape",
    "ape_choice",
    "ozaki_1",
    "ozaki_1_fp64",
    "ozaki_2",
    "ozaki_2_fp64",
    "markidis",
    "egemm_tc",
    "quantensor",
    "mixpert",
    "mixpert_choice",
    "fp8_words",
    "openblas_sgemm",
    "complex_product",
]
