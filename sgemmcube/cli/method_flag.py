"""How the command line spells a function of `sgemmcube.methods`, with its options."""

import argparse

from sgemmcube.methods._catalog import FP64_METHODS, METHODS, SGEMM_MODELS, Method

EXAMPLES = "xla:bf16x9 or ozaki_1:slices=5"
_KNOWN = METHODS | SGEMM_MODELS
NAMES = ", ".join(name for name, method in _KNOWN.items() if not method.options)


def parse_method(text: str) -> Method:
    """Read NAME or NAME:OPTION=VALUE,... The method's first option may go without its name."""
    name, colon, rest = text.partition(":")
    if name in FP64_METHODS:
        raise argparse.ArgumentTypeError(
            f"{name} multiplies FP64 matrices, but the command line works in FP32; call "
            f"sgemmcube.methods.{name} from Python, or use {name.removesuffix('_fp64')}"
        )
    if name not in _KNOWN:
        raise argparse.ArgumentTypeError(f"unknown method {name!r}; choose from {NAMES}")
    known, options = _KNOWN[name].keywords, dict[str, object]()
    for part in rest.split(",") if colon else ():
        key, equals, value = part.rpartition("=")
        key = key.strip().replace("-", "_") if equals else known[0]
        if key not in known or key in options:
            raise argparse.ArgumentTypeError(
                f"cannot place {part!r} in {text!r}; {name} takes, each at most once: "
                + ", ".join(known)
            )
        options[key] = _value(value.strip())
    return _KNOWN[name].with_options(**options)


def _value(text: str) -> object:
    for number in (int, float):
        try:
            return number(text)
        except ValueError:
            continue
    return None if text == "None" else text
