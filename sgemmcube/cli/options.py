"""The flags that choose an arithmetic: `gemm`'s options, or another method."""

import argparse
from typing import Any

from sgemmcube import gemm
from sgemmcube._arithmetic import MODES, RANGE_POLICIES, SCHEMES
from sgemmcube.ascend import Blocking
from sgemmcube.cli import engine_flag, method_flag
from sgemmcube.methods._catalog import Method

_ONLY_FOR_GEMM = ("--mode", "--range-policy", "--scale-exponent", "--scheme", "--bk", "--n-fused")


class _StoreAndRecord(argparse.Action):
    """Record that a flag was given: its default is gemm's, and need not be another method's."""

    def __call__(
        self, parser: object, namespace: argparse.Namespace, value: object, flag: object = None
    ) -> None:
        setattr(namespace, self.dest, value)
        namespace.given = (*namespace.given, flag)


def add_method_flags(parser: argparse.ArgumentParser) -> None:
    """Declare all the flags that `chosen_method` reads."""
    parser.register("action", None, _StoreAndRecord)
    parser.set_defaults(given=())
    parser.add_argument(
        "--method",
        type=method_flag.parse_method,
        metavar="NAME",
        help="another published method in place of gemm, on its own engine unless --engine is "
        f"given: {method_flag.NAMES}; with options as in {method_flag.EXAMPLES}",
    )
    add_policy_flags(parser)
    add_gemm_flags(parser)


def chosen_method(arguments: argparse.Namespace) -> Method:
    """Return `gemm` with the flags' options, or the `--method`, on the flags' threads."""
    if arguments.method:
        method = _other_method(arguments)
    else:
        policy = {"mode": arguments.mode, "range_policy": arguments.range_policy}
        method = Method(gemm, policy | gemm_options(arguments))
    try:
        method.check()  # fail now, and not after long work
    except TypeError as error:
        raise ValueError(str(error)) from error
    return method.on_threads(arguments.threads)


def _other_method(arguments: argparse.Namespace) -> Method:
    method: Method = arguments.method
    for flag in arguments.given:
        if flag in _ONLY_FOR_GEMM:
            raise ValueError(f"{flag} is an option of gemm, and cannot go with --method")
    if "--engine" not in arguments.given:
        return method
    if not method.takes("engine"):
        raise ValueError(f"{method.function.__name__} takes no --engine: its products are exact")
    if "engine" in method.options:
        raise ValueError("the engine is given twice, by --engine and in --method")
    return method.with_options(engine=arguments.engine)


def add_gemm_flags(parser: argparse.ArgumentParser) -> None:
    """Declare the options that `gemm_options` reads."""
    parser.add_argument(
        "--scale-exponent",
        type=int,
        default=12,
        metavar="N",
        help="the low word is scaled by 2^N, with N from -18 to 40 (default: %(default)s)",
    )
    parser.add_argument(
        "--scheme",
        choices=SCHEMES,
        default="fp16x3",
        metavar="NAME",
        help="the words' format and their products: %(choices)s (default: %(default)s)",
    )
    parser.add_argument(
        "--engine",
        type=engine_flag.parse_engine,
        default="cube",
        metavar="ENGINE",
        help=f"{engine_flag.HELP} (default: %(default)s)",
    )
    parser.add_argument(
        "--bk",
        type=_parse_count,
        default=Blocking().bk,
        metavar="N",
        help="the length of a block along k, a multiple of 16; above 80, it needs --n-fused "
        "(default: %(default)s)",
    )
    parser.add_argument(
        "--n-fused",
        type=_parse_count,
        metavar="N",
        help="the blocks in one group along k; giving it lifts the 910A's limits on both numbers "
        "(default: as many as its L1 holds)",
    )
    parser.add_argument(
        "--threads",
        type=_parse_count,
        metavar="N",
        help="the most threads to use; gemm's bits stay the same",
    )


def add_policy_flags(parser: argparse.ArgumentParser) -> None:
    """Declare the mode and the range policy, of which `compare` runs several."""
    parser.add_argument(
        "--mode",
        choices=MODES,
        default="termwise",
        help="the order of summation (default: %(default)s)",
    )
    parser.add_argument(
        "--range-policy",
        choices=RANGE_POLICIES,
        help="what to do with entries too large or too small for the words (default: auto, or "
        "check with another --scheme or --scale-exponent)",
    )


def gemm_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """Return those flags as keywords of `gemm`."""
    return {
        "scale_exponent": arguments.scale_exponent,
        "scheme": arguments.scheme,
        "engine": arguments.engine,
        "blocking": _choose_blocking(arguments.bk, arguments.n_fused),
        "threads": arguments.threads,
    }


def _parse_count(text: str) -> int:
    if not text.isdecimal() or not 0 < int(text) < 2**31:
        raise argparse.ArgumentTypeError(f"expected an integer from 1 to 2**31 - 1, not {text!r}")
    return int(text)


def _choose_blocking(bk: int, n_fused: int | None) -> Blocking | None:
    """The device is needed only to derive `n_fused`. Given both numbers, any pair will do."""
    default = Blocking()
    if bk == default.bk and n_fused in (None, default.n_fused):
        return None  # the same bits, and `gemm` is free to choose faster blocks
    unlimited = Blocking(bk=bk, n_fused=n_fused, device=None)
    if n_fused is not None:
        return unlimited
    try:
        return Blocking(bk=bk)
    except ValueError as error:
        raise ValueError(f"{error}; give --n-fused too, to lift the device's limits") from error
