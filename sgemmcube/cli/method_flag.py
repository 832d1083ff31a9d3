"""How the command line spells a function of `sgemmcube.methods`, with its options."""

import argparse

from sgemmcube.cli.engine_flag import parse_value
from sgemmcube.methods._catalog import FP64_METHODS, METHODS, SGEMM_MODELS, Method

EXAMPLES = "xla:bf16x9 or ozaki_1:slices=5"
_KNOWN = METHODS | SGEMM_MODELS
NAMES = ", ".join(name for name, method in _KNOWN.items() if not method.options)


def parse_method(text: str) -> Method:
    """Read NAME or NAME:OPTION=VALUE,... The method's first option may go without its name."""
    name = text.partition(":")[0]
    if name in FP64_METHODS:
        raise argparse.ArgumentTypeError(
            f"{name} multiplies FP64 matrices, but this option is for FP32; use "
            f"{name.removesuffix('_fp64')}, blas --fp64, or sgemmcube.methods.{name} from Python"
        )
    if name not in _KNOWN:
        raise argparse.ArgumentTypeError(f"unknown method {name!r}; choose from {NAMES}")
    return with_options(_KNOWN[name], text)


def parse_fp64_method(text: str) -> Method:
    """Read a method for FP64 in the same way. Its name may go without "_fp64"."""
    name = text.partition(":")[0]
    methods = {x.removesuffix("_fp64"): m for x, m in FP64_METHODS.items() if not m.options}
    if not (method := methods.get(name.removesuffix("_fp64"))):
        raise argparse.ArgumentTypeError(
            f"unknown method {name!r}; choose from {', '.join(methods)}"
        )
    method = with_options(method, text)
    try:
        method.check()
    except (TypeError, ValueError) as error:
        raise argparse.ArgumentTypeError(str(error)) from None
    return method


def with_options(method: Method, text: str) -> Method:
    """Return `method` with the options that follow the colon in `text`."""
    name, colon, rest = text.partition(":")
    known, options = method.keywords, dict[str, object]()
    for part in rest.split(",") if colon else ():
        key, equals, value = part.rpartition("=")
        key = key.strip().replace("-", "_") if equals else known[0]
        if key not in known or key in options:
            raise argparse.ArgumentTypeError(
                f"cannot place {part!r} in {text!r}; {name} takes, each at most once: "
                + ", ".join(known)
            )
        options[key] = parse_value(value.strip())
    return method.with_options(**options)
