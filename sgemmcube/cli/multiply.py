"""Multiply two matrix files, and write the product.

The output's name picks its format: .npy, .npz, .mtx, .csv, .tsv, .txt or .bin (raw float32), with
.gz after it to compress. FILE:DTYPE[:RxC][:LAYOUT], such as c.bin:float16:zN, writes other raw
values. If anything fails, a file of that name is left as it was.
"""

import argparse
import math
import re
import warnings

import sgemmcube
from sgemmcube._arithmetic import MODES, RANGE_POLICIES
from sgemmcube._files import matrix_writer
from sgemmcube._host.memory import require_memory
from sgemmcube.cli import operands, options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-o", "--output", required=True, metavar="C", help="the file to write")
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
    operands.add_operands(parser)
    options.add_gemm_flags(parser)
    parser.add_argument("--alpha", type=float, default=1.0, metavar="X", help="multiply AB by X")
    parser.add_argument("--add", metavar="D", help="add this matrix file to the product")
    parser.add_argument("--beta", type=float, metavar="X", help="multiply D by X")


def run(arguments: argparse.Namespace) -> None:
    if arguments.beta and arguments.add is None:
        raise ValueError("--beta needs --add, the matrix that it multiplies")
    keywords = options.gemm_options(arguments)
    keywords.update(mode=arguments.mode, range_policy=arguments.range_policy, alpha=arguments.alpha)

    with matrix_writer(arguments.output) as write:
        a, b, shape = operands.read_operands(arguments)
        require_memory(4 * (a.size + b.size + math.prod(shape)), f"a product of shape {shape}")
        if arguments.add is not None:
            keywords["out"] = operands.read_like_product(arguments.add, shape)
            keywords["beta"] = 1.0 if arguments.beta is None else arguments.beta
        try:
            with warnings.catch_warnings(record=True) as caught:
                product = sgemmcube.gemm(a, b, **keywords)
        except ValueError as error:
            raise ValueError(_in_flags(error)) from error
        for warning in caught:
            warnings.warn(_in_flags(warning.message), warning.category, stacklevel=1)
        write(product)


def _in_flags(message: object) -> str:
    """Respell the keywords in a message of the library as flags."""
    keyword = r"""\b(range_policy|scale_exponent|n_fused)=["']?([-\w]+)["']?"""
    return re.sub(keyword, lambda found: f"--{found[1].replace('_', '-')} {found[2]}", str(message))
