"""MATLAB's .mat files up to version 7: choosing an array, and finding the matrix in it."""

from itertools import islice

import numpy as np

from sgemmcube._files.dtypes import densify, is_dtype, require_memory_for
from sgemmcube._files.matlab_formats import Array, find_arrays
from sgemmcube._files.numbers import Values
from sgemmcube._files.scales import require_no_scale
from sgemmcube._files.source import Source, as_value_error, format_shape

MAX_ARRAYS = 2**18
_DAMAGED = "the MATLAB file is truncated or damaged"
_DTYPE_OF_CLASS = {"double": "float64", "single": "float32", "logical": "bool", "sparse": "float64"}
_SUITESPARSE_MATRIX = "Problem.A"
_SCIPY_HEADER = b"MATLAB 5.0 MAT-file Platform"  # MATLAB and Octave put a comma after "file"


def read_matlab(source: Source) -> Values:
    """Read a variable, or a field of a struct, such as Problem.A."""
    is_from_scipy = source.stream.peek().startswith(_SCIPY_HEADER)
    with source.on_disk() as file:
        with as_value_error(_DAMAGED):
            listed = list(islice(find_arrays(file), MAX_ARRAYS + 1))
        if len(listed) > MAX_ARRAYS:
            raise ValueError(f"the file holds over {MAX_ARRAYS:,} arrays; save the matrix alone")
        arrays = {array.name: array for array in listed if array.name}
        name, kind, shape, is_complex, _ = chosen = arrays[_choose(source, arrays)]
        if is_complex:
            raise ValueError(f"{name!r} holds complex numbers, not real ones")
        dtype = np.dtype(_DTYPE_OF_CLASS.get(kind, kind))
        require_no_scale(source, name, dtype, arrays)
        if kind != "sparse":
            require_memory_for(dtype, shape)
        with as_value_error(_DAMAGED):
            array = next(islice(find_arrays(file), listed.index(chosen), None)).load()

    if source.selector is None and len(arrays) > 1:
        source.notes.append(f"read {name!r}, and skipped the rest")
    if kind == "sparse":
        return densify(array, source.notes)
    if array.ndim > 2 and is_from_scipy:
        source.ask("axes", f"ambiguous: SciPy saved this array, with axes of {format_shape(shape)}")
    if array.ndim > 2 and source.options.get("axes") != "numpy":
        array = np.moveaxis(array, (0, 1), (-2, -1))  # a stack of MATLAB's pages
    return np.asarray(array, dtype)  # MATLAB stores whole numbers in the narrowest type


def _choose(source: Source, arrays: dict[str, Array]) -> str:
    numeric = {
        name: (array.kind, array.shape)
        for name, array in arrays.items()
        if is_dtype(_DTYPE_OF_CLASS.get(array.kind, array.kind))
    }
    asked = arrays.get(source.selector or "")
    if asked and asked.kind != "struct" and asked.name not in numeric:
        raise ValueError(f"{asked.name!r} is of class {asked.kind}, not an array of numbers")
    alone = sum("." not in name for name in arrays) == 1
    if source.selector is None and alone and _SUITESPARSE_MATRIX in numeric:
        return _SUITESPARSE_MATRIX
    return source.choose(numeric)
