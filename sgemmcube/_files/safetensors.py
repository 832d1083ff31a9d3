"""The safetensors format."""

import json

from sgemmcube._files.dtypes import find_dtype, read_values
from sgemmcube._files.numbers import Values
from sgemmcube._files.scales import require_no_scale
from sgemmcube._files.source import Source, as_value_error

MAX_HEADER_BYTES = 2**25  # enough for 200,000 tensors
_DTYPES = {
    **{f"F{bits}": f"float{bits}" for bits in (16, 32, 64)},
    **{f"I{bits}": f"int{bits}" for bits in (8, 16, 32, 64)},
    **{f"U{bits}": f"uint{bits}" for bits in (8, 16, 32, 64)},
    "BOOL": "bool",
    "BF16": "bfloat16",
    "F8_E4M3": "float8_e4m3fn",
    "F8_E5M2": "float8_e5m2",
    "F8_E4M3FNUZ": "float8_e4m3fnuz",
    "F8_E5M2FNUZ": "float8_e5m2fnuz",
    "F8_E8M0": "float8_e8m0fnu",
}


def read_safetensors(source: Source) -> Values:
    """Read one tensor, and none of the others' bytes."""
    from safetensors import safe_open

    if (size := int.from_bytes(source.stream.peek()[:8], "little")) > MAX_HEADER_BYTES:
        raise ValueError(f"its list of tensors is over {MAX_HEADER_BYTES:,} bytes long")
    with source.on_disk() as file:
        # The library checks the whole file, but has no way to hand an FP8 tensor to NumPy.
        path = source.path if source.is_plain_file else f"/dev/fd/{file.fileno()}"
        with as_value_error("the safetensors file is truncated or damaged"):
            names = safe_open(path, "numpy").keys()  # type: ignore[no-untyped-call]
        header = json.loads(file.read(8 + size)[8:])
        name = source.choose({x: (header[x]["dtype"], header[x]["shape"]) for x in names})
        kind, shape = header[name]["dtype"], header[name]["shape"]
        if kind not in _DTYPES:
            raise ValueError(f"{name!r} holds {kind}, which is none of {', '.join(_DTYPES)}")
        dtype = find_dtype(_DTYPES[kind])
        require_no_scale(source, name, dtype, names)
        file.seek(file.tell() + header[name]["data_offsets"][0])
        return read_values(file, dtype, shape).reshape(shape)
