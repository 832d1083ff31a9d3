"""How the command line spells an engine."""

import argparse
import re
from contextlib import suppress
from dataclasses import fields
from typing import Any

from sgemmcube._arithmetic import ENGINES, Engine, EngineLike

EXAMPLE = "fused,16,rounding=zero,fraction_bits=25,flush"
HELP = f"{', '.join(ENGINES)}; or the arguments of an Engine, as in {EXAMPLE}"

_CONSTANTS = {"True": True, "False": False, "None": None}
_FIELDS = [field.name for field in fields(Engine)]


def parse_engine(text: str) -> EngineLike:
    """Read a name, or the arguments of a record, with or without Python's call around them."""
    if text in ENGINES:
        return text
    call = re.fullmatch(r"(?:sgemmcube\.)?Engine\((.*)\)", text.strip())
    parts = [part.strip() for part in (call[1] if call else text).split(",")]
    if len(parts) == 1 and not call:
        raise argparse.ArgumentTypeError(f"unknown engine {text!r}; choose from {HELP}")

    positional: list[Any] = []
    keywords: dict[str, Any] = {}
    for part in parts:
        name, equals, value = (piece.strip() for piece in part.partition("="))
        name = name.replace("-", "_")
        if name in _FIELDS and name not in keywords:
            keywords[name] = parse_value(value) if equals else True
        elif equals or keywords or len(positional) == 2:
            raise argparse.ArgumentTypeError(
                f"cannot place {part!r} in {text!r}; give the summation, the length, and then "
                f"each at most once: {', '.join(_FIELDS[2:])}"
            )
        else:
            positional.append(parse_value(part))
    if "summation" not in keywords and not (positional and isinstance(positional[0], str)):
        raise argparse.ArgumentTypeError(f"{text!r} must start with a summation, as in {EXAMPLE}")
    try:
        return Engine(*positional, **keywords)
    except (TypeError, ValueError) as error:
        raise argparse.ArgumentTypeError(str(error)) from error


def parse_value(text: str) -> object:
    """Read the value of one argument: a number, True, False, None, or else a string."""
    for number in (int, float):
        with suppress(ValueError):
            return number(text)
    return _CONSTANTS.get(text, text.strip("'\""))
