"""Multiply two matrix files, and write the product.

The output's name picks its format: .npy, .npz, .mtx, .csv, .tsv, .txt or .bin (raw float32), with
.gz after it to compress. FILE:DTYPE[:RxC][:LAYOUT], such as c.bin:float16:zN, writes other raw
values. If anything fails, a file of that name is left as it was.
"""

import argparse
import math
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

import sgemmcube
from sgemmcube._core.operands import FP32Array
from sgemmcube._core.output import Output
from sgemmcube._files import matrix_writer
from sgemmcube._host.memory import require_memory
from sgemmcube.cli import method_flag, operands, options
from sgemmcube.methods._catalog import keywords as options_of

_ONLY_FOR_GEMM = ("--mode", "--range-policy", "--scale-exponent", "--scheme", "--bk", "--n-fused")


class _StoreAndNote(argparse.Action):
    """Remember that a flag was given: its default is gemm's, and need not be a method's."""

    def __call__(
        self, parser: object, namespace: argparse.Namespace, value: object, flag: object = None
    ) -> None:
        setattr(namespace, self.dest, value)
        namespace.given = (*namespace.given, flag)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.register("action", None, _StoreAndNote)
    parser.set_defaults(given=())
    parser.add_argument("-o", "--output", required=True, metavar="C", help="the file to write")
    parser.add_argument(
        "--method",
        type=method_flag.parse_method,
        metavar="NAME",
        help=f"in place of gemm, on its own engine unless --engine is given: {method_flag.NAMES}; "
        f"with options as in {method_flag.EXAMPLES}",
    )
    options.add_policy_flags(parser)
    operands.add_operands(parser)
    options.add_gemm_flags(parser)
    parser.add_argument("--alpha", type=float, default=1.0, metavar="X", help="multiply AB by X")
    parser.add_argument("--add", metavar="D", help="add this matrix file to the product")
    parser.add_argument("--beta", type=float, metavar="X", help="multiply D by X")


def run(arguments: argparse.Namespace) -> None:
    if arguments.beta and arguments.add is None:
        raise ValueError("--beta needs --add, the matrix that it multiplies")
    multiply = _other_method(arguments) if arguments.method else _gemm(arguments)
    keywords = {"alpha": arguments.alpha}

    with matrix_writer(arguments.output) as write:
        a, b, shape = operands.read_operands(arguments)
        require_memory(4 * (a.size + b.size + math.prod(shape)), f"a product of shape {shape}")
        if arguments.add is not None:
            keywords["out"] = operands.read_like_product(arguments.add, shape)
            keywords["beta"] = 1.0 if arguments.beta is None else arguments.beta
        try:
            with warnings.catch_warnings(record=True) as caught:
                product = multiply(a, b, **keywords)
        except ValueError as error:
            raise ValueError(options.in_flags(error)) from error
        for warning in caught:
            warnings.warn(options.in_flags(warning.message), warning.category, stacklevel=1)
        write(product)


def _gemm(arguments: argparse.Namespace) -> Callable[..., FP32Array]:
    keywords = options.gemm_options(arguments)
    keywords.update(mode=arguments.mode, range_policy=arguments.range_policy)
    return partial(sgemmcube.gemm, **keywords)


def _other_method(arguments: argparse.Namespace) -> Callable[..., FP32Array]:
    """Return the method, with `gemm`'s `alpha`, `beta` and `out`. Refuse the flags it lacks."""
    function, keywords = arguments.method
    for flag in arguments.given:
        if flag in _ONLY_FOR_GEMM:
            raise ValueError(f"{flag} is an option of gemm, and cannot go with --method")
    if "--engine" in arguments.given:
        if "engine" not in options_of(function):
            raise ValueError(f"{function.__name__} takes no --engine: its products are exact")
        if "engine" in keywords:
            raise ValueError("the engine is given twice, by --engine and in --method")
        keywords = {**keywords, "engine": arguments.engine}

    def multiply(
        a: FP32Array, b: FP32Array, alpha: float, beta: float = 0, out: FP32Array | None = None
    ) -> FP32Array:
        with threadpool_limits(arguments.threads):
            try:
                c = np.asarray(function(a, b, **keywords))
            except TypeError as error:  # the operands are sound, so it is an option's value
                raise ValueError(str(error)) from error
        Output.read(alpha, beta, out, c.shape).finish(c)
        return c

    return multiply
