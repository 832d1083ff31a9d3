"""`gemm`'s options as flags."""

import argparse
import re
from typing import Any

from sgemmcube._arithmetic import MODES, RANGE_POLICIES, SCHEMES
from sgemmcube.ascend import Blocking
from sgemmcube.cli import engine_flag


def add_gemm_flags(parser: argparse.ArgumentParser) -> None:
    """Declare the options that `gemm_options` reads."""
    parser.add_argument(
        "--scale-exponent",
        type=int,
        default=12,
        metavar="N",
        help="the low word is scaled by 2**N (default: %(default)s)",
    )
    parser.add_argument(
        "--scheme",
        choices=SCHEMES,
        default="fp16x3",
        metavar="NAME",
        help="the words and products: %(choices)s (default: %(default)s)",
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
        help="the depth of a block, a multiple of 16 (default: %(default)s)",
    )
    parser.add_argument(
        "--n-fused",
        type=_parse_count,
        metavar="N",
        help="blocks to a group (default: as many as the 910A's L1 holds)",
    )
    parser.add_argument(
        "--threads",
        type=_parse_count,
        metavar="N",
        help="the most to use; gemm's bits stay the same",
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
        default="check",
        help="what to do with entries outside the window (default: %(default)s)",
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


def in_flags(message: object) -> str:
    """Respell the keywords in a message of the library as flags."""
    keyword = r"""\b(range_policy|scale_exponent|n_fused)=["']?([-\w]+)["']?"""
    return re.sub(keyword, lambda found: f"--{found[1].replace('_', '-')} {found[2]}", str(message))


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
