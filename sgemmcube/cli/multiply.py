"""Multiply two matrix files, and write the product.

The output's name picks its format: .npy, .npz, .mtx, .csv, .tsv, .txt or .bin (raw float32), with
.gz after it to compress. FILE:DTYPE[:RxC][:LAYOUT], such as c.bin:float16:zN, writes other raw
values. If anything fails, a file of that name is left as it was. The output may not be one of the
inputs, except that --add C.npy -o C.npy updates C.
"""

import argparse
import math
from pathlib import Path

import numpy as np

from sgemmcube._core.output import Output
from sgemmcube._files import matrix_writer
from sgemmcube._host.memory import require_memory
from sgemmcube.cli import operands, options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-o", "--output", required=True, metavar="C", help="the file to write")
    operands.add_operands(parser)
    options.add_method_flags(parser)
    parser.add_argument("--alpha", type=float, default=1.0, metavar="X", help="multiply AB by X")
    parser.add_argument("--add", metavar="D", help="add this matrix file to the product")
    parser.add_argument("--beta", type=float, metavar="X", help="multiply D by X")


def run(arguments: argparse.Namespace) -> None:
    if arguments.beta and arguments.add is None:
        raise ValueError("--beta needs --add, the matrix that it multiplies")
    method = options.chosen_method(arguments)

    # GEMM's update of C in place loses nothing else, if the file can hold nothing but C.
    added = Path(arguments.add or "").resolve()
    is_update = added == Path(arguments.output).resolve() and added.suffix == ".npy"
    inputs = filter(None, (arguments.a, arguments.b, None if is_update else arguments.add))
    with matrix_writer(arguments.output, inputs) as write:
        checked = arguments.range_policy not in ("ignore", "saturate")
        a, b, shape = operands.read_operands(arguments, refuse_underflow=checked)
        require_memory(4 * (a.size + b.size + math.prod(shape)), f"a product of shape {shape}")
        addend, stored, beta = None, None, 0.0
        if arguments.add is not None:
            addend, _, stored, _ = operands.read_contents_like_product(
                arguments, arguments.add, shape
            )
            beta = 1.0 if arguments.beta is None else arguments.beta
        output = Output.read(arguments.alpha, beta, addend, shape)
        product = np.asarray(method(a, b))
        if checked:
            output.refuse_underflow(product)
        if checked and stored is not None:
            output.refuse_rounded_addend(product, stored)
        output.finish(product)
        write(product)
