"""Strict JSON, which has no inf or NaN."""

import json
import math
from collections.abc import Mapping
from dataclasses import fields, is_dataclass


def to_json(document: object, *, inf: str | None = None, indent: int | None = 2) -> str:
    """Write `document`. A dataclass becomes an object of its fields, but for the private ones.

    NaN and -inf become null. So does inf, unless the stored format spells it as the string `inf`.
    """

    def strict(value: object) -> object:
        if isinstance(value, float):
            return value if math.isfinite(value) else inf if value > 0 else None
        if isinstance(value, Mapping):
            return {key: strict(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [strict(item) for item in value]
        if is_dataclass(value):
            names = (field.name for field in fields(value) if not field.name.startswith("_"))
            return {name: strict(getattr(value, name)) for name in names}
        return value

    return json.dumps(strict(document), indent=indent, allow_nan=False)
