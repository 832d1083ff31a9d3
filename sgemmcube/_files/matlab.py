"""MATLAB's .mat files up to version 7, by way of SciPy."""

import math
import warnings
from typing import IO, Any

import numpy as np

from sgemmcube._files.dtypes import densify, is_dtype, require_memory_for
from sgemmcube._files.matlab_tags import Array, check_version_4, variables
from sgemmcube._files.numbers import Values
from sgemmcube._files.scales import require_no_scale
from sgemmcube._files.source import Source, as_value_error, format_shape
from sgemmcube._host.memory import require_memory

_DAMAGED = "the MATLAB file is truncated or damaged, or past a limit"
_DTYPE_OF_CLASS = {"double": "float64", "single": "float32", "logical": "bool", "sparse": "float64"}
_SUITESPARSE_MATRIX = "Problem.A"
_SCIPY_HEADER = b"MATLAB 5.0 MAT-file Platform"  # MATLAB and Octave put a comma after "file"


def read_matlab(source: Source) -> Values:
    """Read a variable, or a field of a struct, such as Problem.A."""
    with source.on_disk() as file:
        header = file.read(len(_SCIPY_HEADER))
        with as_value_error(_DAMAGED):
            version_4 = 0 in header[:4]
            arrays = _list_version_4(file) if version_4 else _list(file, source.selector)
        name = _choose(source, arrays)
        _require_memory_for(arrays[name])
        variable, *fields = arrays[name].path
        if not version_4:
            _check(file, variable)
        array = _load(file, variable, fields)

    if source.selector is None and len(arrays) > 1:
        source.notes.append(f"read {name!r}, and skipped the rest")
    require_no_scale(source, name, array.dtype, arrays)
    if not isinstance(array, np.ndarray):
        return densify(array, source.notes)
    if array.ndim > 2 and _has_pages(source, array.shape, header):
        array = np.moveaxis(array, (0, 1), (-2, -1))
    return array


def _has_pages(source: Source, shape: tuple[int, ...], header: bytes) -> bool:
    """Whether the first two axes are the matrix, as in MATLAB, and not the last two."""
    if "axes" not in source.options and header == _SCIPY_HEADER:
        raise ValueError(
            f"ambiguous: SciPy saved this array of {format_shape(shape)}; if its first two axes "
            f"are the matrix, read it as {source.with_option('axes=matlab')}, "
            f"and if the last two, as {source.with_option('axes=numpy')}"
        )
    return source.options.get("axes") != "numpy"


def _list(file: IO[bytes], selector: str | None) -> dict[str, Array]:
    """List the variables and the fields of structs: of one struct only, if `selector` names it."""
    wanted = (selector or "").partition(".")[0]
    named = wanted and any(variable.name == wanted for variable, _ in variables(file))
    arrays: dict[str, Array] = {}
    for variable, walk in variables(file):
        if variable.name and variable.name not in arrays:  # SciPy takes the first of a name
            arrays[variable.name] = variable
            if variable.kind == "struct" and (not named or variable.name == wanted):
                arrays.update({x.name: x for x in walk if isinstance(x, Array) and x.name})
    return arrays


def _list_version_4(file: IO[bytes]) -> dict[str, Array]:
    from scipy.io import whosmat

    check_version_4(file)
    with warnings.catch_warnings(action="ignore"):  # `_load` meets the same warnings
        file.seek(0)
        return {name: Array((name,), kind, shape) for name, shape, kind in whosmat(file)}


def _choose(source: Source, arrays: dict[str, Array]) -> str:
    numeric = {
        name: f"{kind} {format_shape(shape)}"
        for name, (_, kind, shape) in arrays.items()
        if is_dtype(_DTYPE_OF_CLASS.get(kind, kind))
    }
    asked = arrays.get(source.selector or "")
    if asked and asked.kind != "struct" and asked.name not in numeric:
        raise ValueError(f"{asked.name!r} is of class {asked.kind}, not an array of numbers")
    alone = sum(len(array.path) == 1 for array in arrays.values()) == 1
    if source.selector is None and alone and _SUITESPARSE_MATRIX in numeric:
        return _SUITESPARSE_MATRIX
    return source.choose(numeric)


def _require_memory_for(array: Array) -> None:
    if array.kind == "sparse":
        require_memory(4 * math.prod(array.shape), f"made dense, the shape {array.shape}")
    else:
        require_memory_for(np.dtype(_DTYPE_OF_CLASS.get(array.kind, array.kind)), array.shape)


def _check(file: IO[bytes], name: str) -> None:
    """Refuse a variable whose tags are wrong, or which memory cannot hold: SciPy loads it whole."""
    with as_value_error(_DAMAGED):
        walk = next(walk for variable, walk in variables(file) if variable.name == name)
        size = sum(piece for piece in walk if isinstance(piece, int))
    require_memory(size, f"the whole of {name!r}")


def _load(file: IO[bytes], variable: str, fields: list[str]) -> Any:  # noqa: ANN401
    from scipy.io import loadmat

    with as_value_error(_DAMAGED), warnings.catch_warnings():
        # SciPy only warns of a variable that it cannot read, or of a byte order that it lacks.
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", DeprecationWarning)
        value = loadmat(file, variable_names=[variable], chars_as_strings=False)[variable]
        for field in fields:
            value = value[field].item()
        return value
