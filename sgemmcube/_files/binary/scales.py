"""Pointing out the scale of a quantized tensor, which no reader applies."""

import re
from collections.abc import Collection

from sgemmcube._files.values.dtypes import DType

# SCB and absmax are bitsandbytes' names.
_SCALE = re.compile(r"scal(e|ing)|absmax|(?<![a-z])scb$", re.IGNORECASE)
_OF_ACTIVATIONS = re.compile(r"(?<![a-z])(input|output|act|activation)(?![a-z])", re.IGNORECASE)


def note_scales(name: str, dtype: DType, names: Collection[str], notes: list[str]) -> None:
    """Add a note if other arrays of the file look like scales of the array `name`.

    Any array may have scales that are named after it. An integer or FP8 array may also have them
    elsewhere in its layer: "fc.scale_weight" for "fc.weight".
    """
    quantized = dtype.kind in "iu" or (dtype.itemsize == 1 and dtype.kind != "b")
    layer = re.sub(r"[^./]*$", "", name)

    def is_scale(other: str) -> bool:
        if other.startswith((f"{name}_", f"{name}.", f"{name}/")):
            return bool(_SCALE.search(other.removeprefix(name)))
        leaf = other.removeprefix(layer)
        if not (quantized and other.startswith(layer)) or re.search("[./]", leaf):
            return False
        of_another_array = any(other[: end.start()] in names for end in re.finditer("_", other))
        of_activations = _OF_ACTIVATIONS.search(leaf.replace(name.removeprefix(layer), ""))
        return bool(_SCALE.search(leaf)) and not (of_another_array or of_activations)

    if scales := [other for other in names if other != name and is_scale(other)]:
        listed = ", ".join([*map(repr, scales[:3]), *["..."] * (len(scales) > 3)])
        notes.append(f"read the values as stored, without applying {listed}")
