"""How the command line spells a function of `sgemmcube.methods`, with its options."""

import argparse
from collections.abc import Callable
from typing import NamedTuple

from sgemmcube._core.operands import FP32Array
from sgemmcube.methods._catalog import METHODS, keywords

EXAMPLES = "xla:bf16x9 or ozaki_1:slices=5"
NAMES = ", ".join(name for name, method in METHODS.items() if not method.options)


class Call(NamedTuple):
    """A method, and the options that it is to get."""

    function: Callable[..., FP32Array]
    options: dict[str, object]


def parse_method(text: str) -> Call:
    """Read NAME or NAME:OPTION=VALUE,... The method's first option may go without its name."""
    name, colon, rest = text.partition(":")
    if name not in METHODS:
        raise argparse.ArgumentTypeError(f"unknown method {name!r}; choose from {NAMES}")
    function = METHODS[name].function
    known, options = keywords(function), dict[str, object]()
    for part in rest.split(",") if colon else ():
        key, equals, value = part.rpartition("=")
        key = key.strip().replace("-", "_") if equals else known[0]
        if key not in known or key in options:
            raise argparse.ArgumentTypeError(
                f"cannot place {part!r} in {text!r}; {name} takes, each at most once: "
                + ", ".join(known)
            )
        options[key] = _value(value.strip())
    return Call(function, options)


def _value(text: str) -> object:
    for number in (int, float):
        try:
            return number(text)
        except ValueError:
            continue
    return None if text == "None" else text
