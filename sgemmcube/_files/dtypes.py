"""The dtypes that a user may name, and turning stored values, full or sparse, into FP32."""

import importlib
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from sgemmcube._arithmetic.shapes import first_true
from sgemmcube._files.numbers import Matrix, Values
from sgemmcube._files.source import BLOCK_SIZE, Stream, as_value_error, quote
from sgemmcube._host.memory import require_memory

if TYPE_CHECKING:
    from scipy.sparse import sparray

DType = np.dtype[Any]

_NUMPY_NAMES = (
    *(f"float{bits}" for bits in (16, 32, 64)),
    *(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)),
    "bool",
)
_FP8 = ("e4m3fn", "e5m2", "e4m3fnuz", "e5m2fnuz", "e4m3b11fnuz", "e4m3", "e3m4", "e8m0fnu")
_ML_DTYPES_NAMES = ("bfloat16", *(f"float8_{kind}" for kind in _FP8))
_SHORT_NAMES = {"fp16": "float16", "fp32": "float32", "fp64": "float64", "bf16": "bfloat16"}


def is_dtype(name: str) -> bool:
    """Whether `find_dtype` knows the name."""
    return name.lower() in (*_NUMPY_NAMES, *_ML_DTYPES_NAMES, *_SHORT_NAMES)


def find_dtype(name: str) -> DType:
    """Return the little-endian dtype that NumPy or ml_dtypes calls `name`."""
    if not is_dtype(name):
        known = ", ".join(_NUMPY_NAMES + _ML_DTYPES_NAMES)
        raise ValueError(f"the dtype {quote(name)} is none of {known}")
    name = _SHORT_NAMES.get(name.lower(), name.lower())
    if name in _ML_DTYPES_NAMES:
        importlib.import_module("ml_dtypes")  # which teaches NumPy these names
    return np.dtype(name).newbyteorder("<")


def require_memory_for(dtype: DType, shape: Sequence[int]) -> None:
    """Refuse a shape whose values memory cannot hold beside their FP32 copy."""
    require_memory(math.prod(shape) * (dtype.itemsize + 4), f"the shape {tuple(shape)}")


def read_values(stream: Stream, dtype: DType, shape: Sequence[int]) -> Values:
    """Read as many values as `shape` has, into a vector."""
    _require_real(dtype)
    require_memory_for(dtype, shape)
    values = np.empty(math.prod(shape), dtype)
    buffer = values.view(np.uint8).data  # filled in blocks, since gzip and zip copy what they read
    blocks = (buffer[i : i + BLOCK_SIZE] for i in range(0, len(buffer), BLOCK_SIZE))
    found = sum(map(stream.readinto, blocks)) // dtype.itemsize
    if found < values.size:
        raise ValueError(
            f"truncated after {found} of the {values.size} values of shape {tuple(shape)}"
        )
    return values


def _require_real(dtype: DType) -> None:
    """Refuse complex numbers, text, records and objects."""
    if dtype.hasobject:
        raise ValueError("the array holds pickled Python objects, which are never loaded")
    if dtype.kind not in "biuf" and dtype.name not in _ML_DTYPES_NAMES:
        raise ValueError(f"the array holds {dtype}, not real numbers")


def to_fp32(values: Values, notes: list[str]) -> Matrix:
    """Round to nearest. Overflow is an error, and underflow to zero gets a note."""
    _require_real(values.dtype)
    if np.can_cast(values.dtype, np.float32):
        return values.astype(np.float32, copy=False)
    with np.errstate(all="ignore"):
        rounded = values.astype(np.float32)
    if len(overflows := np.argwhere(np.isinf(rounded) & np.isfinite(values))):
        place = overflows[0].tolist()
        raise ValueError(f"entry {place}: {values[*place]!s} is too large for FP32")
    if lost := np.count_nonzero(values) - np.count_nonzero(rounded):
        notes.append(f"values too small for FP32 became zero: {lost} of them")
    return rounded


def densify(sparse: "sparray", notes: list[str]) -> Values:
    """Make a sparse matrix dense. Entries that repeat a place are added up, as in SciPy."""
    require_memory(4 * math.prod(sparse.shape), f"made dense, the shape {sparse.shape}")
    with as_value_error("the sparse matrix is damaged"):
        if hasattr(sparse, "indptr"):  # SciPy's loops trust these, and would write out of bounds
            sparse.check_format(full_check=True)
            if (sparse.indptr[1:] < sparse.indptr[:-1]).any():
                raise ValueError("its pointers go backwards")
        entries = sparse.tocoo()
        listed = entries.nnz
        entries.sum_duplicates()
    if entries.nnz < listed:
        notes.append(f"added up entries that repeat a place: {listed - entries.nnz} of them")
    matrix = np.zeros(sparse.shape, entries.dtype)
    matrix[entries.coords] = entries.data
    return matrix


def from_fp32(matrix: Matrix, dtype: DType) -> Values:
    """Round to the nearest float of `dtype`. Refuse overflow, and any rounding to an integer."""
    with np.errstate(all="ignore"):
        stored = matrix.astype(dtype)
        if dtype.kind in "biu":
            kept = stored == matrix
        else:
            back = stored.astype(np.float32)
            kept = np.where(np.isfinite(matrix), np.isfinite(back), back == matrix)
            kept |= np.isnan(matrix)
    if not kept.all():
        index = first_true(~kept)
        raise ValueError(
            f"entry {list(index)}: {dtype.name} cannot hold {matrix[index]!s}; "
            "write float32 instead"
        )
    return stored
