"""Refusing a quantized array, whose stored values are not the weights.

No reader applies a scale: some tools multiply by it and others divide, by rows or by blocks.
"""

import re
from collections.abc import Collection

from sgemmcube._files.dtypes import DType
from sgemmcube._files.source import Source, quote

# SCB and absmax are bitsandbytes' names. "x_scaled" holds data, not a scale.
_SCALE = re.compile(r"scal(e(?!d)|ing)|absmax|(?<![a-z])scb$", re.IGNORECASE)
_ACTIVATIONS = re.compile(r"(?<![a-z])(input|output|act|activation)(?![a-z])", re.IGNORECASE)


def require_no_scale(source: Source, name: str, dtype: DType, names: Collection[str]) -> None:
    """Refuse the array `name` if others look like its scales, unless the user said to ignore them.

    Any array may have scales that are named after it. An integer or FP8 array may also have them
    elsewhere in its layer: "fc.scale_weight" for "fc.weight".
    """
    quantized = dtype.kind in "iu" or (dtype.itemsize == 1 and dtype.kind != "b")
    layer = re.sub(r"[^./]*$", "", name)
    own_leaf = name.removeprefix(layer)

    def is_scale(other: str) -> bool:
        if other.startswith((f"{name}_", f"{name}.", f"{name}/")):
            return bool(_SCALE.search(other.removeprefix(name)))
        leaf = other.removeprefix(layer)
        if not (quantized and other.startswith(layer)) or re.search("[./]", leaf):
            return False
        # "fc.bias_scale" and "fc.input_scale" name their owners, as "w_scale" does for "w_int8".
        prefixes = (other[: end.start()] for end in re.finditer("_", other))
        of_another_array = any(x in names and not name.startswith(f"{x}_") for x in prefixes)
        of_activations = any(x not in own_leaf for x in _ACTIVATIONS.findall(leaf))
        return bool(_SCALE.search(leaf)) and not (of_another_array or of_activations)

    if scales := [other for other in names if other != name and is_scale(other)]:
        doubt = f"{name!r} looks quantized, with the scale {quote(*scales)}"
        source.ask("scale", f"{doubt}; apply the scale and save the result")
