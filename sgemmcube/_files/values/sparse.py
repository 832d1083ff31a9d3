"""Making a SciPy sparse matrix dense."""

import math
from typing import TYPE_CHECKING

import numpy as np

from sgemmcube._files.source import as_value_error
from sgemmcube._files.values.dtypes import as_fp32
from sgemmcube._files.values.numbers import Matrix
from sgemmcube._host.memory import require_memory

if TYPE_CHECKING:
    from scipy.sparse import sparray


def require_memory_for_dense(shape: tuple[int, ...]) -> None:
    """Refuse a sparse matrix that memory cannot hold once it is dense."""
    require_memory(4 * math.prod(shape), f"made dense, the shape {shape}")


def densify(sparse: "sparray", notes: list[str]) -> Matrix:
    """Return the matrix in FP32. Entries that repeat a place are added up first, as in SciPy."""
    require_memory_for_dense(sparse.shape)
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
    matrix = np.zeros(sparse.shape, np.float32)
    matrix[entries.coords] = as_fp32(entries.data, notes, entries.coords)
    return matrix
