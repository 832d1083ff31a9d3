"""Other libraries' arrays that `numpy.asarray` refuses. A library is never imported for this."""

import sys
from typing import Any

import numpy as np


def by_value(value: Any) -> Any:  # noqa: ANN401
    """Return a tensor, a pandas object or a list of them in a form that NumPy reads, unrounded."""
    if isinstance(value, list | tuple):
        return list(map(by_value, value)) if value and not np.isscalar(value[0]) else value
    if _is_a(value, "torch", "Tensor"):
        return _from_torch(value)
    if _is_a(value, "pandas", "DataFrame"):
        return _from_pandas(value, set(value.dtypes))
    if _is_a(value, "pandas", "Series", "Index") or _is_a(
        value, "pandas.api.extensions", "ExtensionArray"
    ):
        return _from_pandas(value, {value.dtype})
    return value


def on_cpu(value: Any) -> Any:  # noqa: ANN401
    """Copy an array from its device. NumPy does that itself for those of JAX and TensorFlow."""
    if _is_a(value, "torch", "Tensor"):
        return value.detach().cpu()
    return value.get() if _is_a(value, "cupy", "ndarray") else value


def dtype_name(value: object) -> str:
    """Return an array's dtype as NumPy and `ml_dtypes` name it, or "" if it has none."""
    dtype = getattr(value, "dtype", "")
    return str(getattr(dtype, "name", dtype)).removeprefix("torch.")


def is_sparse(value: Any) -> bool:  # noqa: ANN401
    """Recognise the sparse arrays of SciPy, PyData and PyTorch."""
    if _is_a(value, "torch", "Tensor"):
        return "sparse" in str(value.layout)
    return hasattr(type(value), "nnz")  # a data frame's columns are attributes of the instance


def _is_a(value: object, module: str, *classes: str) -> bool:
    return any(isinstance(value, getattr(sys.modules.get(module), name, ())) for name in classes)


def _from_torch(tensor: Any) -> Any:  # noqa: ANN401
    values = tensor.detach().resolve_conj().resolve_neg()
    narrow = values.is_floating_point() and values.element_size() < 4
    # NumPy has no bfloat16 or FP8, and FP32 holds them all.
    return values.float() if narrow and values.dtype != sys.modules["torch"].float16 else values


def _from_pandas(table: Any, dtypes: set[Any]) -> Any:  # noqa: ANN401
    """Convert nullable or mixed columns, which NumPy reads as objects. Missing becomes NaN."""
    plain = [getattr(dtype, "numpy_dtype", dtype) for dtype in dtypes]
    if not plain or not all(isinstance(x, np.dtype) and x.kind in "fiub" for x in plain):
        return table
    nullable = not all(isinstance(dtype, np.dtype) for dtype in dtypes)
    if nullable and np.asarray(table.isna()).any():
        return table.to_numpy(np.result_type(np.float32, *plain), na_value=np.nan)
    return table.to_numpy(np.result_type(*plain))
