"""MATLAB's .mat files up to version 7, by way of SciPy."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from sgemmcube._files.dtypes import as_fp32, is_dtype, require_room
from sgemmcube._files.numbers import Matrix
from sgemmcube._files.source import Source, library_faults, spell_shape
from sgemmcube._files.sparse import densify, require_dense_room

_DAMAGED = "the MATLAB file is truncated or damaged"
_DTYPE_OF_CLASS = {"double": "float64", "single": "float32", "logical": "bool", "sparse": "float64"}
_SUITESPARSE_MATRIX = "Problem.A"


def read_matlab(source: Source) -> Matrix:
    """Read a variable, or a field of a struct, such as Problem.A."""
    from scipy.io import whosmat

    with source.on_disk() as path:
        with library_faults(_DAMAGED):
            variables = {name: rest for name, *rest in whosmat(path, appendmat=False)}
        variables.pop("__function_workspace__", None)
        # Only loading a struct shows its fields, so a name spares the others that.
        wanted = (source.selector or "").partition(".")[0]
        arrays: dict[str, str] = {}
        fields: dict[str, Any] = {}
        for name, (shape, kind) in variables.items():
            if kind == "struct" and (name == wanted or wanted not in variables):
                fields.update(_numeric_fields(name, _load(path, name)))
            elif is_dtype(_DTYPE_OF_CLASS.get(kind, kind)):
                arrays[name] = f"{kind} {spell_shape(shape)}"
            elif name == source.selector:
                raise ValueError(f"{name!r} is of class {kind}, not an array of numbers")
        arrays.update({name: spell_shape(field.shape) for name, field in fields.items()})

        if source.selector is None and len(variables) == 1 and _SUITESPARSE_MATRIX in fields:
            name = _SUITESPARSE_MATRIX
        else:
            name = source.choose(arrays)
        if name in variables:
            _require_room(*variables[name])
        array = fields[name] if name in fields else _load(path, name)

    if source.selector is None and (fields or len(variables) > 1):
        source.notes.append(f"read {name!r}, and skipped the rest")
    if not isinstance(array, np.ndarray):
        return densify(array, source.notes)
    if array.ndim > 2:
        source.notes.append(
            f"kept the axes as {spell_shape(array.shape)}, so the last two are the matrix; "
            "for MATLAB's pages, save permute(A, [3 1 2])"
        )
    return as_fp32(array, source.notes)


def _require_room(shape: tuple[int, ...], kind: str) -> None:
    if kind == "sparse":
        require_dense_room(shape)
    else:
        require_room(np.dtype(_DTYPE_OF_CLASS.get(kind, kind)), shape)


def _load(path: str, name: str) -> Any:  # noqa: ANN401
    from scipy.io import loadmat

    with library_faults(_DAMAGED), warnings.catch_warnings():
        # SciPy only warns of a variable that it cannot read, or of a byte order that it lacks.
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", DeprecationWarning)
        return loadmat(path, appendmat=False, variable_names=[name])[name]


def _numeric_fields(name: str, value: Any) -> Iterator[tuple[str, Any]]:  # noqa: ANN401
    """Yield the arrays of numbers in a struct, at any depth, under their dotted names."""
    if not hasattr(value, "dtype"):
        return
    if value.dtype.kind in "biufc":
        yield name, value
    elif value.dtype.names and value.size == 1 and type(value) is np.ndarray:
        for field in value.dtype.names:
            yield from _numeric_fields(f"{name}.{field}", value[field].item())
